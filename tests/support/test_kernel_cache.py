"""Compiled kernels, and their cache through new processes."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from helpers import obey_permissions, with_the_loader

import nssim
from nssim.support.jit.compiled import kernel

KERNEL = """
from nssim.support.jit.compiled import kernel
from mine.other.parts import part

@kernel
def whole(x):
    return 10 * part(x)
"""
PART = """
from nssim.support.jit.compiled import helper

@helper
def part(x):
    return x + {}
"""
PART_OF_CONSTANTS = """
from nssim.support.jit.compiled import helper
from mine.other import constants

@helper
def part(x):
    return x + constants.A - constants.B
"""
PART_THAT_RAISES = """
from nssim.support.jit.compiled import helper

@helper
def part(x):
    if x > 5:
        raise ValueError("too large", x, x / 2)
    return x
"""
PART_IN_LLVM = """
from nssim.support.jit.compiled import intrinsic

part = intrinsic("mine.other.instructions", "part")
"""
INSTRUCTIONS = """
from numba import extending

@extending.intrinsic
def part(typing, x):
    return x(x), lambda context, builder, _, values: builder.add(values[0], values[0].type({}))
"""
COMPILED, LOADED = "compiled", "loaded"


class Project:
    """A package with one kernel, which each call runs in a new process."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
        self.environment["NSSIM_PLAIN_NUMBA"] = "0"
        (folder / "mine/other").mkdir(parents=True)
        (folder / "mine/kernels.py").write_text(KERNEL)
        self.write("parts", PART.format(1))

    def write(self, module, text):
        (self.folder / f"mine/other/{module}.py").write_text(text)

    def run(self, script, **variables):
        return subprocess.run(
            [sys.executable, "-B", "-c", f"from mine.kernels import whole\n{script}"],
            cwd=self.folder,
            env=self.environment | variables,
            capture_output=True,
            text=True,
            preexec_fn=obey_permissions if sys.platform == "linux" else None,
        )

    def call(self, first="", **variables):
        """The kernel's value and where its code came from. `first` runs after the import."""
        done = self.run(f"{first}\nprint(whole(1))", **variables)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), COMPILED if "Compiling" in done.stderr else LOADED


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(params=["loader", "plain"])
def either_way(project, request):
    project.environment["NSSIM_PLAIN_NUMBA"] = str(int(request.param == "plain"))
    return project


def upgrade(module, text):
    """The statement that replaces a module's file."""
    return f"import pathlib; pathlib.Path('mine/other/{module}.py').write_text({text!r})"


def test_a_changed_helper_or_a_damaged_file_means_compiling_again(either_way):
    assert either_way.call() == (20, COMPILED)
    saved = max((either_way.folder / "cache").glob("*/*"), key=os.path.getsize)
    damaged = bytearray(saved.read_bytes())
    damaged[0 if saved.suffix == ".nbc" else len(damaged) // 2] ^= 1  # Numba has no checksum.
    saved.write_bytes(damaged)
    assert either_way.call() == (20, COMPILED)
    assert either_way.call() == (20, LOADED)
    either_way.write("parts", PART.format(2))
    assert either_way.call() == (30, COMPILED)


@with_the_loader
def test_a_stored_kernel_runs_without_numba(project):
    project.call()
    assert project.run("import sys; print(whole(1), 'numba' in sys.modules)").stdout == "20 False\n"


@pytest.mark.validation
def test_constants_that_trade_values_mean_compiling_again(either_way):
    either_way.write("parts", PART_OF_CONSTANTS)
    either_way.write("constants", "A, B = 3, 1")
    assert either_way.call() == (30, COMPILED)
    either_way.write("constants", "A, B = 1, 3")
    assert either_way.call() == (-10, COMPILED)


@pytest.mark.validation
def test_a_constant_that_changes_between_two_signatures_spoils_neither(either_way):
    either_way.write("parts", PART_OF_CONSTANTS)
    either_way.write("constants", "A, B = 3, 1")
    either_way.call("from mine.other import constants; whole(1.0); constants.A = 7")
    assert either_way.call() == (30, COMPILED)


def test_an_upgrade_under_a_live_process_leaves_no_old_code_for_later_ones(either_way):
    assert either_way.call(upgrade("parts", PART.format(2))) == (20, COMPILED)
    assert either_way.call() == (30, COMPILED)


@pytest.mark.validation
def test_an_upgrade_of_what_is_imported_late_leaves_no_new_code_for_the_old(either_way):
    either_way.write("parts", PART_IN_LLVM)
    either_way.write("instructions", INSTRUCTIONS.format(1))
    named = "whole._cache.name_of(()); " + upgrade("instructions", INSTRUCTIONS.format(2))
    assert either_way.call(named) == (30, COMPILED)
    either_way.write("instructions", INSTRUCTIONS.format(1))
    assert either_way.call() == (20, COMPILED)


@pytest.mark.validation
def test_a_debugging_run_leaves_no_slow_code_for_later_ones(either_way):
    assert either_way.call(NUMBA_OPT="0") == (20, COMPILED)
    assert either_way.call() == (20, COMPILED)
    assert either_way.call(NUMBA_NUM_THREADS="1") == (20, LOADED)


@with_the_loader
@pytest.mark.validation
def test_settings_in_a_file_or_another_numba_mean_compiling_again(project):
    project.call()
    settings = project.folder / ".numba_config.yaml"
    settings.write_text("opt: 0")
    assert project.call() == (20, COMPILED)
    settings.unlink()
    installed = Path(find_spec("numba").origin).parent
    (other := project.folder / "numba").mkdir()
    for path in installed.iterdir():
        if path.name not in ("_version.py", "__pycache__"):
            (other / path.name).symlink_to(path)
    version = (installed / "_version.py").read_text()
    (other / "_version.py").write_text(version.replace('"version": "0.', '"version": "1.'))
    assert project.call() == (20, COMPILED)


@pytest.mark.validation
def test_kernels_are_compiled_though_numba_is_switched_off(either_way):
    either_way.write("parts", "import numpy as np" + PART.format("int(np.ones(2).sum())"))
    assert either_way.call(NUMBA_DISABLE_JIT="1") == (30, COMPILED)
    script = "whole(1); import numba; print(numba.config.DISABLE_JIT)"
    assert either_way.run(script, NUMBA_DISABLE_JIT="1").stdout == "1\n"


@with_the_loader
def test_a_read_only_installation_uses_the_kernels_that_it_came_with(project):
    package = project.folder / "nssim"
    shutil.copytree(Path(nssim.__file__).parent, package, ignore=shutil.ignore_patterns("*cache__"))
    del project.environment["NUMBA_CACHE_DIR"]
    project.environment["XDG_CACHE_HOME"] = str(project.folder / "home")
    assert project.call() == (20, COMPILED)
    (package / "__pycache__/kernels").chmod(0o555)
    assert project.call() == (20, LOADED)
    assert project.call(NUMBA_CACHE_DIR="scratch") == (20, LOADED)


@with_the_loader
@pytest.mark.validation
def test_kernels_for_a_generic_processor_serve_any(project):
    elsewhere = "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic'"
    assert project.call(NUMBA_CPU_NAME="generic") == (20, COMPILED)
    assert project.call(elsewhere, NUMBA_CPU_NAME="generic") == (20, LOADED)
    assert project.call() == (20, COMPILED)
    assert project.call(elsewhere) == (20, COMPILED)


@pytest.mark.validation
def test_a_kernel_that_needs_the_run_time_of_numba_gets_it(project):
    project.write("parts", PART.replace("x + {}", "len([x for _ in range(x + 4)])"))
    assert project.call() == (50, COMPILED)
    assert project.call() == (50, LOADED)


def test_an_exception_keeps_its_computed_arguments(project):
    project.write("parts", PART_THAT_RAISES)
    for _ in (COMPILED, LOADED):
        assert project.run("whole(7)").stderr.endswith("ValueError: ('too large', 7, 3.5)\n")


@with_the_loader
@pytest.mark.parametrize(
    "loss",
    [
        "from numba.core.runtime import nrtdynmod; del nrtdynmod._meminfo_struct_type",
        "from llvmlite import binding; del binding.ExecutionEngine.add_object_file",
        "from llvmlite import binding; del binding.TargetMachine.emit_object",
    ],
    ids=["importing", "loading", "compiling"],
)
@pytest.mark.validation
def test_plain_numba_takes_over_where_the_loader_misses_something(project, loss):
    awake = "import numba; numba.njit(lambda: 0)()"
    done = project.run(f"{awake}\n{loss}\nprint(whole(1), whole(1.5))")
    assert done.stdout == "20 25.0\n", done.stderr
    assert done.stderr.count("Using plain Numba") == 1


@pytest.mark.validation
def test_a_faulty_kernel_is_not_blamed_on_the_loader(project):
    project.write("parts", PART.format("'text'"))
    errors = project.run("whole(1)").stderr
    assert "TypingError" in errors and "Using plain Numba" not in errors


NAMES = """
import gc, nssim.simulation.driver, nssim.simulation.stability.driver, nssim.post.result
from nssim.support.jit.compiled import Kernel
print(*sorted(item._cache.name_of(()) for item in gc.get_objects() if type(item) is Kernel))
"""


def test_our_kernels_have_the_same_names_in_every_process(project):
    first, second = (project.run(NAMES, PYTHONHASHSEED=seed).stdout.split() for seed in "12")
    assert first == second and len(first) > 30


class Weights(NamedTuple):
    """A named tuple to pass to a kernel."""

    factor: float
    negate: bool
    rows: np.ndarray


@kernel
def weighted_sum(table, weights, first):
    total = 0.0
    for row in weights.rows[first:]:
        total += weights.factor * table[row, 1]
    return -total if weights.negate else total


def test_arguments_arrive_whatever_their_layout():
    table = np.arange(12.0).reshape(4, 3)
    weights = Weights(np.float64(2), np.True_, np.array([0, 3, 1], np.int32))
    assert weighted_sum(table, weights, np.int64(1)) == -2 * (10 + 4)
    assert weighted_sum(table[::-1, ::2], weights, 0) == -2 * (11 + 2 + 8)
    assert weighted_sum(np.asfortranarray(table), weights._replace(negate=False), 2) == 8
    with pytest.raises(TypeError, match="cannot take"):
        weighted_sum(table.tolist(), weights, 0)


@kernel
def last_of_new(count, out):
    room = np.zeros(count)
    room[out[0]] = 3
    return room[count - 1]


def test_a_kernel_without_memory_raises():
    assert last_of_new(5, np.array([4])) == 3
    with pytest.raises(MemoryError):
        last_of_new(2**57, np.array([4]))
