"""Numba kernels. They trust their arguments and allocate nothing."""
