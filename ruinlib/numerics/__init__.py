"""Kernels on plain callables. They know no insurance."""
