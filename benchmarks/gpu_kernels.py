"""Compile each family of CUDA kernels to PTX and on to a cubin. This needs no GPU.

Usage: ``python -m benchmarks.gpu_kernels [N [NAME ...]]``. It prints the registers and spills of
each, as the assembler reports them, and exits with 1 if any spills. It joins N families into each
kernel, which compiles the same functions much sooner. Names choose the families.
"""

import gc
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from numba import cuda, types

from benchmarks.families import families
from riskmlmc.backends import parallel_tables
from riskmlmc.backends.cpu.items import layout_of
from riskmlmc.backends.cpu.recipes import numba_type
from riskmlmc.backends.cuda import compiler, kernels
from riskmlmc.backends.tape import kernel_key, unroll
from riskmlmc.programs.program import Call, Program
from riskmlmc.risk.losses import inner_paths
from riskmlmc.risk.samplers import ahead

CAPABILITY = (8, 0)


@dataclass(frozen=True)
class Cubin:
    """Machine code, and what one thread of it needs."""

    code: bytes
    registers: int
    stack_bytes: int
    spilled_bytes: int


def _assembler() -> str:
    """The ptxas that was installed with NVVM, as an older one would refuse its PTX."""
    return str(next(f for f in files("nvidia-cuda-nvcc-cu12") or [] if f.stem == "ptxas").locate())


def ptx(function: Any, signature: Any) -> str:
    """A kernel's portable assembly."""
    # numba-cuda asks the GPU which code to make of a device function, and for nothing else.
    target = SimpleNamespace(compute_capability=CAPABILITY)
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=target):
        return str(cuda.compile_ptx(compiler.kernel(function).py_func, signature, cc=CAPABILITY)[0])


def assembled(function: Any, signature: Any) -> Cubin:
    """A kernel's machine code."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        source.write_text(ptx(function, signature))
        command = [_assembler(), "-v", "-arch=sm_{}{}".format(*CAPABILITY), source, "-o", target]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        units = ("registers", "bytes stack frame", "bytes spill stores")
        figures = [max(map(int, re.findall(rf"(\d+) {unit}", report))) for unit in units]
        return Cubin(target.read_bytes(), *figures)


def _calls(programs: Iterable[Program]) -> list[Call]:
    found: dict[object, Call] = {}

    def note(call: Call) -> int:
        found[kernel_key(call)] = call
        return 0

    for program in programs:
        unroll(program, note, stride=1)
    return [found[key] for key in sorted(found)]


def path_signature(real: Any) -> Any:
    """The signature of a kernel that follows paths, on slots of this type."""
    whole, table = types.int64, types.float64[:, ::1]
    tape = whole[:, ::1], whole[::1], real[::1], whole[::1]
    return types.void(*tape, types.uint64[::1], whole, table, real[:, ::1], table)


def all_kernels(joined: int, only: Sequence[str] = ()) -> Iterator[tuple[str, Any, Any]]:
    """The name, function and signature of each family's kernel, and of those on tables."""
    whole, double, programs = types.int64, types.float64, families()
    programs = {n: own for n, own in programs.items() if any(part in n for part in only or [""])}
    for single, real in ((False, double), (True, types.float32)):
        names = [name for name, program in programs.items() if program.single == single]
        for group in (names[first : first + joined] for first in range(0, len(names), joined)):
            function = kernels.path_kernel(_calls(programs[name] for name in group), single)
            yield "; ".join(group), function, path_signature(real)
    table = double[:, ::1]
    yield (
        "partial sums",
        kernels.partial_sums,
        types.void(table, table, whole, double[:, :, :, ::1]),
    )
    yield "total sums", kernels.total_sums, types.void(table, double[::1])
    for function, arguments in item_kernels():
        kinds = numba_type(layout_of(arguments, []))
        yield function.__name__, kernels.item_kernel(function), types.void(whole, whole, kinds)


def item_kernels() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each with arguments of the kinds that it takes."""
    row, table, places, flags = np.zeros(1), np.zeros((1, 1)), np.zeros(1, int), np.zeros(1, bool)
    yield from ahead.blank_launches()
    yield inner_paths.fold, (table, 0, 0, table, row)
    yield inner_paths.add_to_means, (places, row, table)
    yield parallel_tables.clear, (row,)
    yield parallel_tables.add_workers, (table, row)
    yield parallel_tables.count_flags, (flags, 0, places)
    yield parallel_tables.list_flags, (flags, 0, places, places)
    yield parallel_tables.put_columns, (table, 0, table)


def report(joined: int, only: Sequence[str]) -> int:
    """Print what each kernel needs, and return the bytes that they spill."""
    print("| kernel | registers | stack bytes | spilled bytes |\n|---|---|---|---|")
    spilled = 0
    for name, function, signature in all_kernels(joined, only):
        cubin = assembled(function, signature)
        spilled += cubin.spilled_bytes
        print(
            f"| {name} | {cubin.registers} | {cubin.stack_bytes} | {cubin.spilled_bytes} |",
            flush=True,
        )
    return spilled


if __name__ == "__main__":
    gc.set_threshold(200_000)  # The compiler makes millions of objects.
    # It also recurses deeply, and CPython maps and unmaps memory whenever its frames cross the end
    # of a chunk. A first frame this large gets a chunk with room for all the others.
    report.__code__ = report.__code__.replace(co_stacksize=70_000)
    sys.exit(bool(report(int([*sys.argv, 1][1]), sys.argv[2:])))
