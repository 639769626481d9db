"""Installing as a user would, in a clean environment elsewhere. Needs a package index and git."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, obey_permissions


@pytest.mark.validation
def test_a_wheel_and_a_git_url_work_even_read_only(tmp_path):
    def run(*command, cwd=tmp_path, **options):
        done = subprocess.run(
            list(map(str, command)),
            cwd=cwd,
            env=variables,
            capture_output=True,
            text=True,
            **options,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stderr

    variables = {
        key: value
        for key, value in os.environ.items()
        if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")
    }
    variables["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    source, pip, program = tmp_path / "source", tmp_path / "env/bin/pip", tmp_path / "env/bin/nssim"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "outputs", "__pycache__"))
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test", "commit", "-m", "all"],
    ):
        run("git", *command, cwd=source)
    run(sys.executable, "-m", "venv", "env")
    run(pip, "wheel", "--no-deps", source, "--wheel-dir", "dist")
    wheel = next(tmp_path.glob("dist/*.whl"))
    for number, origin in enumerate(
        [
            ["--only-binary", ":all:", wheel],
            ["--force-reinstall", "--no-deps", f"git+{source.as_uri()}"],
        ]
    ):
        run(pip, "install", *origin)
        package = next(tmp_path.glob("env/lib/*/site-packages/nssim"))
        assert (package / "py.typed").exists()
        run("chmod", "-R", "a-w", package)
        (folder := tmp_path / f"work{number}").mkdir()
        run(program, "new", "unsteady", cwd=folder)
        messages = run(program, "run", "unsteady.toml", cwd=folder, preexec_fn=obey_permissions)
        assert "Finished at t = 1" in messages
        assert number or "Compiling" in messages
        assert "Compiling" not in run(
            program, "run", "unsteady.toml", "--overwrite", cwd=folder, preexec_fn=obey_permissions
        )
        run(
            program,
            "plot",
            "outputs/unsteady",
            "--field",
            "speed",
            cwd=folder,
            preexec_fn=obey_permissions,
        )
        assert not list(package.rglob("*.nbi"))
        run("chmod", "-R", "u+w", package)
