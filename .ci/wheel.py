"""Runs the quick tests on an installed wheel, with the newest Python and the newest dependencies.

    python .ci/wheel.py [--python PYTHON] [ARGUMENTS OF PYTEST]

A deprecation warning that nssim's own calls raise is an error. All files go into .venv/wheel.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv" / "wheel"

_BESIDE_THE_PACKAGE = ("benchmarks", "cases", "docs", "paper", "tests")
_DEPRECATIONS = ("DeprecationWarning", "PendingDeprecationWarning", "FutureWarning")
_OUR_MODULES = r"nssim(\.|$)"
_VERSION_IF_USABLE = """
import ensurepip, sys, sysconfig, venv
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def _pythons() -> Iterator[Path]:
    """Those on the search path, and those of pyenv and uv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv", "versions")
    uv = Path(os.environ.get("UV_PYTHON_INSTALL_DIR") or Path.home() / ".local/share/uv/python")
    for folder in (*map(Path, os.get_exec_path()), *pyenv.glob("*/bin"), *uv.glob("*/bin")):
        for path in folder.glob("python*"):
            if re.fullmatch(r"python(3(\.\d+)?|\.exe)", path.name):
                yield path.resolve()


def _version(python: Path) -> tuple[int, ...]:
    """Empty for one that does not start, or is not an ordinary release."""
    with suppress(OSError, ValueError):
        answer = subprocess.run([python, "-c", _VERSION_IF_USABLE], capture_output=True).stdout
        return tuple(map(int, answer.split()))
    return ()


def newest_python() -> Path:
    versions = {python: _version(python) for python in _pythons()}
    newest = max(versions, key=versions.__getitem__, default=None)
    if newest and versions[newest][:2] > sys.version_info[:2]:
        return newest
    running = "{}.{}".format(*sys.version_info)
    print(f"No Python newer than {running} was found, so the wheel is tested on {running}.")
    return Path(sys.executable)


def _run(*command: str | Path) -> None:
    if code := subprocess.run(command).returncode:
        sys.exit(code)


def install(python: Path) -> Path:
    """Build the wheel and install it in a new environment, whose Python is returned."""
    _run(python, "-m", "venv", "--clear", FOLDER)
    inside = FOLDER / ("Scripts" if os.name == "nt" else "bin") / "python"
    pip = (inside, "-m", "pip", "--quiet", "--disable-pip-version-check")
    _run(*pip, "wheel", "--no-deps", "--wheel-dir", FOLDER, ROOT)
    (wheel,) = FOLDER.glob("*.whl")
    _run(*pip, "install", "--only-binary", ":all:", f"{wheel}[test]")
    return inside


def forbid_deprecations(site_packages: Path) -> None:
    """In every process of an environment, since tests also start the command line."""
    calls = [
        f"warnings.filterwarnings('error', category={category}, module={_OUR_MODULES!r})"
        for category in _DEPRECATIONS
    ]
    (site_packages / "deprecations.pth").write_text("; ".join(["import warnings", *calls]) + "\n")


def copy_without_the_package() -> Path:
    """A checkout in which `import nssim` can only find the installed one."""
    copy = FOLDER / "checkout"
    for name in _BESIDE_THE_PACKAGE:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (".ci/wheel.py", "CITATION.cff", "CONTRIBUTING.md", "README.md", "pyproject.toml"):
        (copy / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    (copy / "tests/test_layers.py").unlink()  # It reads the sources.
    with suppress(OSError):  # Windows needs a privilege for links.
        (FOLDER / "shared").symlink_to(ROOT.parent / "shared")
    return copy


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--python", type=Path, help="Default: the newest that can be found.")
    options, for_pytest = parser.parse_known_args()
    python = install(options.python or newest_python())
    forbid_deprecations(next(FOLDER.glob("[lL]ib/**/site-packages")))
    # pytest puts filters of its own before those of the process.
    filters = "\n".join(f"error::{category}:{_OUR_MODULES}" for category in _DEPRECATIONS)
    command = [python, "-m", "pytest", "-o", f"filterwarnings={filters}", *for_pytest]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(command, cwd=copy_without_the_package(), env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
