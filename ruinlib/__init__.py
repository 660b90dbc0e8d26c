"""Ruin probabilities three ways: solved, simulated and asymptotic."""

from ruinlib.data.datasets import danish_fire
from ruinlib.diagnostics import onset
from ruinlib.distributions.base import Distribution
from ruinlib.distributions.discrete import Constant, Empirical
from ruinlib.distributions.heavy import BenktanderI, BenktanderII, Burr, LogGamma, Lognormal, Pareto, Weibull
from ruinlib.distributions.light import Exponential, Gamma, InverseGaussian, Normal, Uniform
from ruinlib.distributions.mixture import Mixture, Spliced
from ruinlib.distributions.phase_type import PhaseType
from ruinlib.distributions.scipy_laws import from_scipy
from ruinlib.distributions.tail import Tail
from ruinlib.errors import AccuracyWarning, AssumptionError
from ruinlib.estimate import Estimate
from ruinlib.models.base import Model
from ruinlib.models.cramer_lundberg import CramerLundberg
from ruinlib.plots import ratio_plot, use_style
from ruinlib.processes.counting import arrival_times
from ruinlib.processes.levy import CompoundPoisson
from ruinlib.processes.paths import SamplePath

__all__ = [
    "AccuracyWarning",
    "AssumptionError",
    "BenktanderI",
    "BenktanderII",
    "Burr",
    "CompoundPoisson",
    "Constant",
    "CramerLundberg",
    "Distribution",
    "Empirical",
    "Estimate",
    "Exponential",
    "Gamma",
    "InverseGaussian",
    "LogGamma",
    "Lognormal",
    "Mixture",
    "Model",
    "Normal",
    "Pareto",
    "PhaseType",
    "SamplePath",
    "Spliced",
    "Tail",
    "Uniform",
    "Weibull",
    "arrival_times",
    "danish_fire",
    "from_scipy",
    "onset",
    "ratio_plot",
    "use_style",
]
