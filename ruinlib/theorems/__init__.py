"""Asymptotic formulas, each with the check of its hypotheses."""
