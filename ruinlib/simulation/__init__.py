"""Simulation: the block runner, and the estimators that it runs."""
