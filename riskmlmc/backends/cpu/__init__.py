"""The CPU backend: vectorised Numba kernels on a thread pool."""
