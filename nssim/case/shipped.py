"""The cases that come with nssim."""

import tomllib
from pathlib import Path

from nssim.support.errors import InputError, StorageError, suggest


def shipped_cases() -> dict[str, Path]:
    """By name. A wheel carries the checkout's cases/ inside the package."""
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


def copy_here(name: str) -> Path:
    """Copy a shipped case into the working directory, and give the path of the copy."""
    cases = shipped_cases()
    name = name.removesuffix(".toml")
    if name not in cases:
        raise InputError(f"There is no shipped case '{name}'. {suggest(name, cases)}")
    target = Path(cases[name].name)
    try:
        with target.open("xb") as file:
            file.write(cases[name].read_bytes())
    except FileExistsError:
        raise InputError(f"{target}: already exists. Rename or remove it first.") from None
    except OSError as error:
        raise StorageError(
            f"{target}: cannot be written: {error.strerror}. Go to another directory."
        ) from None
    return target
