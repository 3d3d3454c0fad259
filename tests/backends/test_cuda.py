import os
import subprocess
import sys
from pathlib import Path

import pytest

import riskmlmc as rm
from riskmlmc.cli import main

cuda = pytest.importorskip("numba_cuda", reason="needs the extra [cuda]")


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True
    )


def test_the_simulator_agrees_with_the_cpu():
    checks = str(Path(__file__).with_name("gpu_checks.py"))
    done = python("-m", "pytest", "-q", checks, NUMBA_ENABLE_CUDASIM="1")
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_family_of_kernels_compiles_to_a_cubin_without_spills():
    done = python("-m", "benchmarks.gpu_kernels", "7", NUMBA_ENABLE_CUDASIM="0")
    assert done.returncode == 0, done.stderr
    rows = [line.strip("| ").split(" | ") for line in done.stdout.splitlines()[2:]]
    assert len("; ".join(row[0] for row in rows).split("; ")) >= 30
    assert [
        name for name, registers, _, spilled in rows if int(spilled) or not int(registers)
    ] == []


def test_without_a_device_it_says_so(capsys):
    from numba import cuda

    if cuda.is_available():
        pytest.skip("this machine has a GPU")
    with pytest.raises(RuntimeError, match="no GPU"):
        rm.CUDA()
    assert main(["price", "--backend", "cuda"]) == 2
    assert "no GPU" in capsys.readouterr().err


@pytest.mark.parametrize("numpy", ["2.5.0rc1", "2.10.1"])
def test_a_numpy_too_new_for_numba_cuda_is_named(monkeypatch, numpy):
    versions = {"numba-cuda": "0.30.4", "numpy": numpy}
    monkeypatch.setattr("riskmlmc.backends.cuda.backend.version", versions.get)
    with pytest.raises(RuntimeError, match=rf"0\.30\.4 cannot compile with NumPy {numpy}.*\[cuda"):
        rm.CUDA()
