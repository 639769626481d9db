"""Compiled kernels, and their cache through new processes."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from nssim.support.compiled import kernel

KERNEL = """
from nssim.support.compiled import kernel
from mine.other.parts import part

@kernel
def whole(x):
    return 10 * part(x)
"""
PART = """
from nssim.support.compiled import helper

@helper
def part(x):
    return x + {}
"""
CALL = "import sys; from mine.kernels import whole; print(whole(1), 'numba' in sys.modules)"
COMPILED, LOADED = "True", "False"


@pytest.fixture
def value_and_origin(tmp_path):
    (tmp_path / "mine/other").mkdir(parents=True)
    (tmp_path / "mine/kernels.py").write_text(KERNEL)
    (tmp_path / "mine/other/parts.py").write_text(PART.format(1))

    def call():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", CALL]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        return done.stdout.decode().split()

    return call


def test_a_changed_helper_or_a_damaged_file_means_compiling_again(tmp_path, value_and_origin):
    assert value_and_origin() == ["20", COMPILED]
    (saved,) = (tmp_path / "cache/nssim").iterdir()
    damaged = bytearray(saved.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    saved.write_bytes(damaged)
    assert value_and_origin() == ["20", COMPILED]
    assert value_and_origin() == ["20", LOADED]
    (tmp_path / "mine/other/parts.py").write_text(PART.format(2))
    assert value_and_origin() == ["30", COMPILED]


def test_a_kernel_that_needs_the_run_time_of_numba_gets_it(tmp_path, value_and_origin):
    listing = PART.replace("x + {}", "len([x for _ in range(x + 4)])")
    (tmp_path / "mine/other/parts.py").write_text(listing)
    assert value_and_origin()[0] == "50"
    assert value_and_origin() == ["50", "True"]


class Weights(NamedTuple):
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
