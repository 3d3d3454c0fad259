import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import riskmlmc as rm
from riskmlmc.backends.cpu import block, cores
from riskmlmc.backends.cpu import kernels as cpu_kernels
from riskmlmc.backends.cpu.device import Core
from riskmlmc.backends.functions import fingerprint
from riskmlmc.numerics.random import Draws
from riskmlmc.programs.program import Program, copy_inputs
from tests.helpers import present_values

SCRIPT = """
import numpy as np
from tests.helpers import compiled

def helper(x):
    return x * {factor}

def scale(x, constants):
    return (helper(x[0]),)

print(compiled(scale, np.ones(1))[0, 0])
"""


def run_script(factor, script=SCRIPT, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script.format(factor=factor)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout


def test_the_disk_cache_is_hit_notices_an_edit_and_survives_damage(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in run_script(2, **cache)
    again = run_script(2, **cache)
    assert "data loaded" in again
    assert "data saved" not in again
    assert run_script(3, **cache).endswith("3.0\n")
    for pattern, damage in (("nbi", truncated), ("nbc", truncated), ("nbc", with_a_bit_flipped)):
        for damaged in tmp_path.rglob(f"*lane_loop*.{pattern}"):
            damaged.write_bytes(damage(damaged.read_bytes()))
        repairing = run_script(3, **cache)
        assert "data saved" in repairing
        assert repairing.endswith("3.0\n")
    assert "data saved" not in run_script(3, **cache)


def truncated(content):
    return content[: len(content) // 2]


def with_a_bit_flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


BOTH_PRECISIONS = """
from riskmlmc.backends.cpu.device import Core
from riskmlmc.programs.program import Program
from tests.helpers import draws

for single in (False, True):
    program = Program(single=single)
    program.outputs = program.variables([{factor}, 1, 2, 3, 4, 5, 6])
    print(Core().run(program, draws(1))[0, 0], end=" ")
"""


def test_own_kernels_load_without_numba_and_a_damaged_or_misplaced_file_is_not_loaded(tmp_path):
    script = BOTH_PRECISIONS + "import sys; print('numba' in sys.modules)"
    assert run_script(7, script, NUMBA_CACHE_DIR=str(tmp_path)) == "7.0 7.0 True\n"
    assert run_script(7, script, NUMBA_CACHE_DIR=str(tmp_path)) == "7.0 7.0 False\n"
    first, second, third, fourth = sorted(tmp_path.rglob("*.kernel"))[:4]
    first.write_bytes(second.read_bytes())
    third.write_bytes(truncated(third.read_bytes()))
    fourth.write_bytes(with_a_bit_flipped(fourth.read_bytes()))
    assert run_script(7, script, NUMBA_CACHE_DIR=str(tmp_path)) == "7.0 7.0 True\n"
    assert run_script(7, script, NUMBA_CACHE_DIR=str(tmp_path)) == "7.0 7.0 False\n"


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/pod/box", {"pod/cpu.max": "150000 100000", "pod/box/cpu.max": "max 100000"}, [1.5]),
        ("0::/as/the/host/sees/it", {"cpu.max": "50000 100000"}, [0.5]),
        ("1:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, [3]),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, quotas):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cores.cpu_quotas(tmp_path)) == quotas
    monkeypatch.setattr(cores, "cpu_quotas", lambda: [0.5])
    assert cores.usable_cores() == 1


@pytest.mark.parametrize("first", ["import mine", "import runpy; runpy.run_path({path!r})"])
def test_a_cached_kernel_does_not_need_the_module_that_it_came_from(tmp_path, first):
    path = tmp_path / "mine.py"
    path.write_text("print('ran mine')\n" + SCRIPT.format(factor=2))
    cache = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    run_script(2, first.format(path=str(path)), PYTHONPATH=str(tmp_path), **cache)
    again = run_script(2, PYTHONPATH=str(tmp_path), **cache)
    assert again.endswith("2.0\n")
    assert "data saved" not in again
    assert "ran mine" not in again


def test_a_users_own_numba_function_is_not_loaded_from_another_module(tmp_path):
    script = SCRIPT.replace("def helper", "import numba\n@numba.njit\ndef helper")
    (tmp_path / "mine.py").write_text("print('ran mine')\n" + script.format(factor=5))
    unimportable = f"import runpy; runpy.run_path({str(tmp_path / 'mine.py')!r}, run_name='gone')"
    for first in ("import mine", unimportable, unimportable):
        assert run_script(5, first, PYTHONPATH=str(tmp_path)).endswith("5.0\n")
    assert run_script(5, script, PYTHONPATH=str(tmp_path)) == "5.0\n"


def test_a_fingerprint_follows_enclosed_values():
    def scaled(factor):
        return lambda x: factor * x

    assert fingerprint(scaled(2)) == fingerprint(scaled(2)) != fingerprint(scaled(3))


def test_new_parameters_compile_nothing():
    present_values(rm.BlackScholes(100, 0.05, 0.2), rm.European(100, 1), 1)
    before = len(cpu_kernels.addresses)
    book = rm.Portfolio([rm.European(7, 3, "put"), rm.European(9, 0.5)])
    present_values(rm.BlackScholes(8, 0.01, 0.4, 0.02), book, 1)
    assert len(cpu_kernels.addresses) == before


def test_results_keep_their_order_and_no_thread_is_left():
    threads = threading.active_count()
    tasks = (lambda device, n=n: n for n in range(100))
    assert list(rm.CPU(threads=3).map(tasks)) == list(range(100))
    assert threading.active_count() == threads


def test_a_program_refuses_what_a_kernel_would_get_wrong():
    program = Program()
    slots, loop = program.allocate(3), program.loop(4)
    with pytest.raises(ValueError, match="not its inputs"):
        loop.compute(copy_inputs, slots[:2], slots[1:])
    with pytest.raises(ValueError, match="one for each turn"):
        loop.compute(copy_inputs, slots[:1], slots[1:2], np.ones((3, 1)))


def test_large_programs_use_their_slots_again_and_only_a_few_are_kept():
    programs = [Program() for _ in range(8)]
    for program in programs:
        program.outputs = program.loop(1).normals(3000, supplied=1)[0]
        for paths in (40, 3):
            given = np.random.default_rng(paths).random((paths, 3000))
            assert (given == Core().run(program, Draws(0, (), 0, paths), given).T).all()
    kept = sum(own.nbytes for own in block._idle.of.values())
    assert block.KEPT_BYTES / 2 < kept <= block.KEPT_BYTES


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("repeats", [1, 3, 700])
def test_each_path_gets_its_own_samples_supplied_normals(repeats, order):
    program = Program()
    program.outputs = program.loop(1).normals(2, supplied=1)[0]
    given = np.asarray(np.random.default_rng(0).random((600, 2)), order=order)
    found = Core().run(program, Draws(0, (), 5, 600), given, repeats)
    assert (found.reshape(2, 600, repeats) == given.T[..., None]).all()


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("width", [3, 8, 21])
def test_each_path_looks_up_its_own_row(width, single):
    program, table = Program(single=single), np.arange(50.0 * width).reshape(50, width)
    loop = program.loop(1)
    program.outputs = loop.look_up(program.allocate(width), loop.normals(1, supplied=1)[0], table)
    rows = np.random.default_rng(1).integers(50, size=533)
    found = Core().run(program, Draws(1, (), 0, len(rows)), rows[:, None].astype(float))
    np.testing.assert_array_equal(found.T, table[rows])
