"""Laplace inversion along Talbot's contour, for transforms that are singular only on the real axis."""

from collections.abc import Callable

import numpy as np

from ruinlib.errors import Array

_POINTS = 24
# Weideman's parameters.
_ANGLES = np.pi * (np.arange(_POINTS // 2) + 0.5) / (_POINTS // 2)
_CONTOUR = _POINTS * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_SLOPE = (
    0.5017 / np.tan(0.6407 * _ANGLES) - 0.5017 * 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2 + 0.2645j
)
_WEIGHTS = 2 * np.exp(_CONTOUR) * _SLOPE


def invert(transform: Callable[[np.ndarray], np.ndarray], x: Array, pole: float = 0) -> Array:
    """The function at x > 0, to about 12 digits if it is a power times exp(pole x). No singularity may pass `pole`."""
    x = np.maximum(x, 1e-150)
    return np.exp(pole * x) * (transform(_CONTOUR / x[..., None] + pole) @ _WEIGHTS).imag / x
