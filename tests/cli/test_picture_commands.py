"""`nssim plot` and `nssim export`, through the command line's parser."""

from helpers import channel
from typer.testing import CliRunner

from nssim.cli import app


def test_each_command_writes_into_its_own_folder(solve):
    path = solve(channel()).path
    for command in (["plot", str(path), "--field", "u"], ["export", str(path)]):
        assert CliRunner().invoke(app, command).exit_code == 0
    assert (path / "plots/u.png").is_file()
    assert (path / "export/fields.pvd").is_file()
