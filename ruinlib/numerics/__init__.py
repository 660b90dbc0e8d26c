"""Kernels on plain callables. They know no insurance."""

import numpy as np

# glibc hands memory back to the system in smaller blocks than the largest that it has freed. Without this one, which is
# never touched, every temporary array would be paged in anew.
np.empty(30 * 2**20, np.uint8)
