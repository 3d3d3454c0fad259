"""Leave out the modules that need numba-cuda, where it is not installed."""

from importlib.util import find_spec

CUDA_MODULES = ["riskmlmc/backends/cuda/*", "tests/backends/gpu_checks.py"]
collect_ignore_glob = [] if find_spec("numba_cuda") else CUDA_MODULES
