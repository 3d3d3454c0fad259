"""The CUDA backend: one path for each thread of a GPU."""
