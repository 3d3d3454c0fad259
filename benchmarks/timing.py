"""Time contenders side by side."""

import platform
import statistics
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path


def median_seconds(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 9
) -> dict[str, float]:
    """Each contender's median time. They take turns, so that a busy machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, contender in contenders.items():
            start = time.perf_counter()
            contender()
            times[name].append(time.perf_counter() - start)
    # The first round compiles and warms the caches.
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def machine() -> str:
    """The processor and the versions that a figure was measured with."""
    from llvmlite import binding

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    versions = ", ".join(f"{package} {version(package)}" for package in ("numpy", "numba"))
    return f"{name} ({binding.get_host_cpu_name()}), Python {platform.python_version()}, {versions}"
