"""Ruin probabilities three ways: solved, simulated and asymptotic."""

from ruinlib import moved
from ruinlib.data.claim_plots import hill_plot, mean_excess_plot, quantile_plot
from ruinlib.data.claims_file import read_claims
from ruinlib.data.datasets import danish_fire
from ruinlib.data.fitting import Fit, FitWarning, bootstrap, fit, fit_spliced, hill
from ruinlib.diagnostics import onset
from ruinlib.distributions.aggregate import Compound
from ruinlib.distributions.base import Distribution
from ruinlib.distributions.dependence import FGM, AliMikhailHaq, Copula, Dependence, Frank, Sarmanov
from ruinlib.distributions.discrete import Constant, Discrete, Empirical
from ruinlib.distributions.heavy import BenktanderI, BenktanderII, Burr, LogGamma, Lognormal, Pareto, Weibull
from ruinlib.distributions.light import Exponential, Gamma, InverseGaussian, Normal, Uniform
from ruinlib.distributions.mixture import Mixture, Spliced
from ruinlib.distributions.phase_type import PhaseType
from ruinlib.distributions.scipy_laws import from_scipy
from ruinlib.distributions.tail import Tail
from ruinlib.errors import AccuracyWarning, AssumptionError
from ruinlib.estimate import Estimate
from ruinlib.explorer.curves import explore
from ruinlib.models.absolute_ruin import AbsoluteRuin
from ruinlib.models.base import Model
from ruinlib.models.constant_interest import ConstantInterest
from ruinlib.models.cramer_lundberg import CramerLundberg
from ruinlib.models.discounted import DiscountedClaims
from ruinlib.models.discrete_time import DiscreteTime
from ruinlib.models.exceedance import Exceedance, Firm
from ruinlib.models.levy_risk import LevyRisk
from ruinlib.models.loss_carry_forward import LossCarryForward
from ruinlib.models.mixed_poisson import MixedPoisson
from ruinlib.models.random_walk import RandomWalk
from ruinlib.models.reinsurance import best_retention, excess_of_loss, quota_share
from ruinlib.models.risky_investment import RiskyInvestment
from ruinlib.models.sparre_andersen import SparreAndersen
from ruinlib.models.tax import PeriodicTax
from ruinlib.plots import ratio_plot, use_style
from ruinlib.processes.constant_mix import ConstantMix
from ruinlib.processes.counting import arrival_times, renewal_function
from ruinlib.processes.infinite_activity import GammaProcess, Stable, VarianceGamma
from ruinlib.processes.levy import Brownian, CompoundPoisson, LevyProcess
from ruinlib.processes.paths import SamplePath

moved.install()

__all__ = [
    "FGM",
    "AbsoluteRuin",
    "AccuracyWarning",
    "AliMikhailHaq",
    "AssumptionError",
    "BenktanderI",
    "BenktanderII",
    "Brownian",
    "Burr",
    "Compound",
    "CompoundPoisson",
    "Constant",
    "ConstantInterest",
    "ConstantMix",
    "Copula",
    "CramerLundberg",
    "Dependence",
    "DiscountedClaims",
    "Discrete",
    "DiscreteTime",
    "Distribution",
    "Empirical",
    "Estimate",
    "Exceedance",
    "Exponential",
    "Firm",
    "Fit",
    "FitWarning",
    "Frank",
    "Gamma",
    "GammaProcess",
    "InverseGaussian",
    "LevyProcess",
    "LevyRisk",
    "LogGamma",
    "Lognormal",
    "LossCarryForward",
    "MixedPoisson",
    "Mixture",
    "Model",
    "Normal",
    "Pareto",
    "PeriodicTax",
    "PhaseType",
    "RandomWalk",
    "RiskyInvestment",
    "SamplePath",
    "Sarmanov",
    "SparreAndersen",
    "Spliced",
    "Stable",
    "Tail",
    "Uniform",
    "VarianceGamma",
    "Weibull",
    "arrival_times",
    "best_retention",
    "bootstrap",
    "danish_fire",
    "excess_of_loss",
    "explore",
    "fit",
    "fit_spliced",
    "from_scipy",
    "hill",
    "hill_plot",
    "mean_excess_plot",
    "onset",
    "quantile_plot",
    "quota_share",
    "ratio_plot",
    "read_claims",
    "renewal_function",
    "use_style",
]
