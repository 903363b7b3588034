"""The examples in the docs and the docstrings run, in a folder that holds a short sample book."""

import doctest
import importlib
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import jax
import pytest

import jaxlgm
import jaxlgm.lmm
from docs.column_tables import with_current_tables
from jaxlgm.cli.main import run
from jaxlgm.io.example import write_example
from jaxlgm.products import PRODUCTS
from tests.markets import BP, deals

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_of_columns_are_current(page):
    assert page.read_text(encoding="utf-8") == with_current_tables(page), "run make docs"


PUBLIC = {name: getattr(module, name) for module in (jaxlgm, jaxlgm.lmm) for name in module.__all__}


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if not inspect.isclass(value)])
def test_a_public_function_documents_each_argument_and_has_an_example(name):
    text = PUBLIC[name].__doc__
    assert "Returns:" in text and ">>>" in text
    for argument in inspect.signature(PUBLIC[name]).parameters:
        assert re.search(rf"^ +{argument}:", text, re.MULTILINE), argument


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if ">>>" in value.__doc__])
def test_the_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(tmp_path / "demo", deals=12)
    value = PUBLIC[name]
    names = vars(inspect.getmodule(value)) | {"jaxlgm": jaxlgm}
    runner = doctest.DocTestRunner()
    with jax.enable_x64():
        for example in doctest.DocTestFinder().find(value, name, globs=names):
            runner.run(example)
    assert runner.tries and not runner.failures


@pytest.fixture
def participating(tmp_path, monkeypatch):
    """Lists the product that CONTRIBUTING.md writes."""
    (text,) = (text for _, title, text in blocks(ROOT / "CONTRIBUTING.md") if title == "participating.py")
    (tmp_path / "participating.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    PRODUCTS.append(importlib.import_module("participating").ParticipatingSwaptions())
    yield
    PRODUCTS.pop()


def test_a_new_product_takes_one_file_and_one_line(participating, market):
    new = {"product": "participating_swaption"}
    book = deals({}, new | {"participation": "40%"}, new, new | {"participation": 40})
    prices = jaxlgm.price(book, market)
    assert prices["npv"][1] == pytest.approx(0.4 * prices["npv"][0], abs=0.003 * BP)
    assert "a value is required for a participating_swaption" in prices["message"][2]
    assert "40 is not a share" in prices["message"][3]
    assert "| `participation` |" in with_current_tables(ROOT / "docs" / "products.md")
