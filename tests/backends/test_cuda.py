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


def test_the_kernels_of_an_scr_and_of_a_price_compile_to_a_cubin_without_spills():
    # `tox -e cubins` compiles all the families, which takes minutes. The simulator runs them all.
    some = "example insurer", "the same in single", "economy", "its ", "life", "full account"
    done = python("-m", "benchmarks.gpu_kernels", "9", *some, "Heston", NUMBA_ENABLE_CUDASIM="0")
    assert done.returncode == 0, done.stderr
    rows = [line.strip("| ").split(" | ") for line in done.stdout.splitlines()[2:]]
    assert len("; ".join(row[0] for row in rows).split("; ")) >= 11
    assert [
        name for name, registers, _, spilled in rows if int(spilled) or not int(registers)
    ] == []


COMPILING = """
import math, numpy as np, riskmlmc as rm
from numba import types
from benchmarks import gpu_kernels
from riskmlmc.backends.cuda import device

def compiled(function):
    program = rm.Pricing(rm.BlackScholes(100, 0.05, 0.2), rm.CustomPayoff(function, 1))._program(0)
    kernel = device.laid_out(program)[1]
    with device.naming_the_cause(kernel):
        return gpu_kernels.ptx(kernel, gpu_kernels.path_signature(types.float64))

code = compiled(lambda s: np.maximum(np.sqrt(s), 1) + min(np.abs(s), math.acos(s), 2) + max((s, 1)))
print("max.f64" in code or "min.f64" in code)
try:
    compiled(lambda s: sorted([s, 1.0])[0])
except rm.InputError as error:
    print(error)
"""


def test_numpys_scalar_functions_compile_no_instruction_drops_nan_and_the_rest_is_refused():
    done = python("-c", COMPILING, NUMBA_ENABLE_CUDASIM="0")
    assert done.stdout.startswith("False\na function cannot be compiled for CUDA"), done.stderr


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
