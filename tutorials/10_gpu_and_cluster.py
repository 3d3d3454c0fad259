"""
GPU and cluster
===============

Only ``backend=`` changes. The cluster needs ``pip install ".[dask]"``, and the GPU ``".[cuda]"``.
"""

# %%
# Threads
# -------
# A sample's random numbers depend on the seed and on its index alone. So the result has the same
# bits on any number of threads.
import logging
import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt

import riskmlmc as rm

problem = rm.Pricing(rm.BlackScholes(100, 0.05, 0.2), rm.Asian(100, 1))
run = partial(rm.MLMC().estimate, problem, rmse=0.002, rng=1)
alone = run(backend=rm.CPU(threads=1))
assert run(backend=rm.CPU(threads=2)) == alone
print(f"{alone.value:.10f} on one thread or two")

# %%
# A cluster
# ---------
# For a real one, write ``Client("tcp://your-scheduler:8786")``. This one lives in this process.
try:
    from distributed import Client
except ImportError:
    print('For a cluster, install Dask: pip install ".[dask]"')
else:
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with Client(n_workers=2, threads_per_worker=1, processes=False, **local) as client:
        spread = run(backend=rm.Dask(client))
    assert spread == alone
    print(f"{spread.value:.10f} on the cluster")

# %%
# A GPU
# -----
# It draws the same numbers, so it agrees to rounding. With no GPU there is an error, and never a
# silent return to the processor.
try:
    print(f"{run(backend=rm.CUDA()).value:.10f} on the GPU")
except RuntimeError as error:
    print(error)

# %%
# Stopping and resuming
# ---------------------
# A checkpoint lets a run that was killed go on. Here its progress function breaks it off half-way.
checkpoint, before, after = Path(tempfile.mkdtemp()) / "run.json", [], []


def break_off(progress):
    before.append(progress.cost)
    if progress.cost > alone.cost / 2:
        raise KeyboardInterrupt


try:
    run(checkpoint=checkpoint, progress=break_off)
except KeyboardInterrupt:
    resumed = run(checkpoint=checkpoint, progress=lambda progress: after.append(progress.cost))
assert resumed == alone

# %%
# The resumed run draws a few tasks again, to check that the file is its own, and takes the other
# sums from it.
_, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
axes.plot(before, ".", label="first run")
axes.plot(range(len(before), len(before) + len(after)), after, ".", label="resumed run")
axes.set(xlabel="tasks done", ylabel="time steps accounted for")
axes.legend(frameon=False)
