"""The examples in the docs and the docstrings run, in a folder that holds a short sample book."""

import doctest
import importlib
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.io.example import write_example

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(tmp_path / "demo", deals=12)
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for command in text.splitlines():
                assert run(shlex.split(command)[1:]) == 0, command
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_documented_defaults_are_the_defaults():
    (text,) = (text for _, title, text in blocks(ROOT / "docs" / "calibration.md") if title == "defaults.toml")
    assert jaxlgm.Config(**tomllib.loads(text)) == jaxlgm.Config()


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in jaxlgm.__all__:
        assert re.search(rf"`{name}[(`]", page) and getattr(jaxlgm, name).__doc__, name
    page = (ROOT / "docs" / "market-models.md").read_text(encoding="utf-8")
    assert all(f"`{name}(" in page for name in importlib.import_module("jaxlgm.lmm").__all__)


@pytest.mark.parametrize(
    "module",
    ["gaussian.state", "gaussian.vanillas", "calibration.solve_zeta", "pricing.kernels", "models.lmm.formulas"],
)
def test_docstrings(module, x64):
    found = doctest.testmod(importlib.import_module(f"jaxlgm.{module}"))
    assert found.attempted and not found.failed
