"""The examples in the docs and the docstrings run and print what is shown, in a folder with a short sample book."""

import doctest
import importlib
import inspect
import io
import re
import shlex
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from pathlib import Path

import jax
import pytest

import jaxlgm
import jaxlgm.extend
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


class Terminal(io.StringIO):
    def isatty(self):
        return True


def run_block(language, title, text, names):
    """Saves a block that has a title, or runs one of code or commands. Returns what a terminal would show."""
    with redirect_stdout(Terminal()) as terminal, redirect_stderr(terminal):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for command in text.splitlines():
                assert run(shlex.split(command)[1:]) == 0, f"{command}\n{terminal.getvalue()}"
    return terminal.getvalue()


FIGURE = re.compile(r"-?\d[\d,]*\.\d+(?:e[-+]\d+)?")


def is_as_shown(printed, shown):
    """Whether two texts have the same words on each line. A decimal figure may be out by one in its last digit."""

    def words(text):
        return [line.split() for line in FIGURE.sub("#", text).strip().splitlines()]

    def figures(text):
        return [Decimal(figure.replace(",", "")) for figure in FIGURE.findall(text)]

    return words(printed) == words(shown) and all(
        abs(real - figure) <= Decimal(10) ** figure.as_tuple().exponent
        for real, figure in zip(figures(printed), figures(shown), strict=True)
    )


def test_shown_output_may_differ_only_in_spacing_and_last_digits():
    shown = "a  2027-03-16  1,234.50  1.2000e-04\n"
    assert is_as_shown("a 2027-03-16 1,234.49 1.2001e-04", shown)
    for old, new in [("a", "b"), ("16", "17"), (".50", ".52"), ("1,", "-1,"), ("2000e", "2002e"), ("  1.2", "\n1.2")]:
        assert not is_as_shown(shown.replace(old, new), shown), new


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    """A block marked `output` is what the block before it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.setattr("jaxlgm.io.progress._DELAY", 3600)  # a real terminal wipes the progress bar
    if page.name != "tutorial.md":  # which starts in an empty folder
        write_example(tmp_path / "demo", deals=12)
    names = {}
    printed = ""
    for language, title, text in blocks(page):
        if language == "output":
            assert is_as_shown(printed, text), f"it now prints:\n{printed}"
        else:
            printed = run_block(language, title, text, names)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_documented_defaults_are_the_defaults():
    (text,) = (text for _, title, text in blocks(ROOT / "docs" / "calibration.md") if title == "defaults.toml")
    assert jaxlgm.Config(**tomllib.loads(text)) == jaxlgm.Config()


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in jaxlgm.__all__:
        assert re.search(rf"`{name}[(`]", page) and getattr(jaxlgm, name).__doc__, name
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in page for name in jaxlgm.extend.__all__)
    page = (ROOT / "docs" / "market-models.md").read_text(encoding="utf-8")
    assert all(f"`{name}(" in page for name in importlib.import_module("jaxlgm.lmm").__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_of_columns_are_current(page):
    assert page.read_text(encoding="utf-8") == with_current_tables(page), "run make docs"


PUBLIC = {name: getattr(module, name) for module in (jaxlgm, jaxlgm.extend, jaxlgm.lmm) for name in module.__all__}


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
