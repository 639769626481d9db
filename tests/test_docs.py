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

DOCS = ROOT / "docs"
PAGES = {path.stem: path for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md")} | {
    path.relative_to(DOCS).with_suffix("").as_posix(): path for path in sorted(DOCS.rglob("*.md"))
}
TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"(?<!-->\n)^```(toml|sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUICK = ("architecture", "how-to/boundaries", "reference/python")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(name, marks=[pytest.mark.validation] * (name not in QUICK))
        for name, text in TEXTS.items()
        if any(kind == "python" or "nssim " in code for kind, code in BLOCK.findall(text))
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
    keys = re.findall(r"^\| `(\S+)`", TEXTS["reference/keys"], re.MULTILINE)
    assert sorted(key.replace(".NAME", "") for key in keys) == sorted(all_keys())


def test_the_listed_functions_exist():
    listed = re.search(r"\| Functions \| `(.*)`", TEXTS["reference/expressions"])[1]
    assert set(listed.split()) <= FUNCTION_NAMES


def test_the_readme_has_a_case_of_ten_lines():
    case = next(code for kind, code in BLOCK.findall(TEXTS["README"]) if kind == "toml")
    assert len([line for line in case.splitlines() if line and line[0] != "#"]) <= 10


def test_the_citation_has_this_version():
    assert f"\nversion: {nssim.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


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
        assert mentions(TEXTS["reference/commands"], f"nssim {name}")
        options = [word for each in command.params for word in each.opts if word.startswith("--")]
        assert [word for word in options if not mentions(everything, word)] == []
    described = re.findall(r"^::: nssim\.(\w+)$", TEXTS["reference/api"], re.MULTILINE)
    assert set(nssim.__all__) - set(described) == {"__version__"}


def test_links_lead_somewhere():
    for name, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            path = PAGES[name].parent / target if target else PAGES[name]
            assert path.exists(), f"{name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", words).replace(" ", "-") for words in headings]
                assert anchor in anchors, f"{name}: {target}#{anchor}"
