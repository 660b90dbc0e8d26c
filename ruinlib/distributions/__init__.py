"""Probability laws, their transforms and their tail classes."""

from ruinlib.distributions import products, sums, transforms  # noqa: F401  (they register the operations on laws)
