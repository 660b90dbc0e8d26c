"""Probability laws, their transforms and their tail classes."""
