"""The docs' examples run, in order, and the docs cover every key, option and public name."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer
from helpers import CASES, ROOT, cli

import nssim
from nssim.case.parser import FUNCTION_NAMES
from nssim.case.schema import all_keys
from nssim.cli import app

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"(?<!-->\n)^```(toml|sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUICK = ("README", "architecture", "case-file", "python")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(name, marks=[pytest.mark.validation] * (name not in QUICK))
        for name, text in TEXTS.items()
        if re.search(r"^(nssim |```python)", text, re.MULTILINE)
    ],
)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(CASES, tmp_path / "cases")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    script = ""
    for language, text in BLOCK.findall(TEXTS[page]):
        if language == "toml":
            (tmp_path / text.partition("\n")[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "python":
            script += text
        else:
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("nssim "):
                    done = cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
                    assert done.returncode == 0, done.stderr
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_every_case_key_is_documented_and_no_other():
    table = "".join(text.partition("## Keys")[2].partition("\n## ")[0] for text in TEXTS.values())
    assert {
        key.replace(".NAME", "") for key in re.findall(r"^\| `(\S+)`", table, re.MULTILINE)
    } == set(all_keys())
    assert (
        set(re.search(r"\| Functions \| `(.*)`", TEXTS["expressions"])[1].split()) <= FUNCTION_NAMES
    )


def mentions(text, word):
    return re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text) is not None


def test_a_name_inside_another_word_is_no_mention():
    assert mentions("add `--max-time TIME`", "--max-time")
    assert not mentions("add `--max-time TIME`", "--time")
    assert not mentions("--timeout, reopen, opened", "--time") and not mentions(
        "reopen, opened", "open"
    )


def test_every_option_and_public_name_is_documented():
    everything = "".join(TEXTS.values())
    for name, command in typer.main.get_command(app).commands.items():
        assert mentions(TEXTS["commands"], f"nssim {name}")
        options = [word for own in command.params for word in own.opts if word.startswith("--")]
        assert [word for word in options if not mentions(everything, word)] == []
    in_code = " ".join(re.findall(r"`([^`\n]+)`", TEXTS["python"]))
    assert [name for name in nssim.__all__ if not mentions(in_code, name)] == ["__version__"]


def test_links_lead_somewhere():
    for name, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            path = PAGES[name].parent / target
            assert path.exists(), f"{name}: {target}"
            assert (
                not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()
            )
