"""The cases that come with nssim."""

import os
import tomllib
from pathlib import Path

from nssim.support.errors import InputError, StorageError, suggest
from nssim.support.messages import say


def shipped_cases() -> dict[str, Path]:
    """The path of each case, by name. A wheel carries the checkout's cases/ inside the package."""
    package = Path(__file__).parent.parent
    folder = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def listing() -> str:
    """A line for each case: its name and its title."""
    titles = {
        name: tomllib.loads(path.read_text("utf-8"))["title"]
        for name, path in shipped_cases().items()
    }
    width = max(map(len, titles), default=0) + 3
    return "\n".join(f"{name:<{width}}{title}" for name, title in titles.items())


def _data_files(case: Path) -> list[Path]:
    """The data files beside a shipped case that it names."""
    text = case.read_text("utf-8")
    return [path for path in sorted(case.parent.iterdir()) if f'"{path.name}"' in text]


def _is_already_copied(source: Path) -> bool:
    target = Path(source.name)
    return target.is_file() and target.read_bytes() == source.read_bytes()


def copy_here(name: str) -> Path:
    """Copy a shipped case and its data files into the working directory. Gives the case's path."""
    cases = shipped_cases()
    name = name.removesuffix(".toml")
    if name not in cases:
        raise InputError(f"There is no shipped case '{name}'. {suggest(name, cases)}")
    target = Path(cases[name].name)
    try:
        data = [path for path in _data_files(cases[name]) if not _is_already_copied(path)]
        for source in (cases[name], *data):
            if os.path.lexists(source.name):
                raise InputError(f"{source.name}: already exists. Rename or remove it first.")
        for source in (*data, cases[name]):
            with open(source.name, "xb") as file:
                file.write(source.read_bytes())
    except OSError as error:
        raise StorageError(
            f"{target}: cannot be written: {error.strerror}. Go to another directory."
        ) from None
    for source in data:
        say(f"Wrote {source.name}, which the case reads.")
    return target
