"""The cache of compiled kernels, through new processes."""

import os
import subprocess
import sys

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
CALL = "from mine.kernels import whole; print(whole(1), len(whole.stats.cache_hits))"


def test_a_changed_helper_or_a_damaged_file_means_compiling_again(tmp_path):
    def value_and_hits():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", CALL]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        return done.stdout.decode().split()

    (tmp_path / "mine/other").mkdir(parents=True)
    (tmp_path / "mine/kernels.py").write_text(KERNEL)
    (tmp_path / "mine/other/parts.py").write_text(PART.format(1))
    assert value_and_hits() == ["20", "0"]
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert value_and_hits() == ["20", "0"]
    assert value_and_hits() == ["20", "1"]
    (tmp_path / "mine/other/parts.py").write_text(PART.format(2))
    assert value_and_hits() == ["30", "0"]
