"""Programs and files from each release must go on working. A release's own commands wrote the results in its folder."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxlgm
from tests.released import interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
TOLERANCE_BP = 0.01  # of notional; a few times the grid error that either version allows itself
AMERICAN_TOLERANCE_BP = 0.1  # each version is within 0.05 of daily exercise

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, part):
    return {name: words.split() for name, words in json.loads((release / "interface.json").read_text())[part].items()}


def test_every_call_of_a_function_still_binds(release):
    offered = interface.functions()
    for name, before in recorded(release, "functions").items():
        now = offered[name].split()
        positional = [word for word in before if not word.startswith("*")]
        assert now[: len(positional)] == positional, name
        assert set(before) <= set(now), name
        assert all(word.endswith("=") for word in set(now) - set(before)), f"{name} requires a new argument"


@pytest.mark.parametrize("part", ["classes", "commands"])
def test_no_field_or_flag_is_gone(release, part):
    offered = getattr(interface, part)()
    for name, before in recorded(release, part).items():
        assert set(before) <= set(offered[name].split()), name


def assert_agree(found, stored, deals, columns):
    assert found["id"].to_list() == stored["id"].to_list()
    assert set(stored.columns) <= set(found.columns)
    terms = stored.select("id").join(pl.read_csv(deals), on="id", maintain_order="left")
    tolerance = np.where(terms["exercise"].eq_missing("american"), AMERICAN_TOLERANCE_BP, TOLERANCE_BP)
    for column in columns:
        gaps = 1e4 * (found[column] - stored[column]).abs() / terms["notional"]
        assert (gaps.to_numpy() < tolerance).all(), (column, gaps.to_list())


@pytest.mark.parametrize(
    "deals, config, prices",
    [
        ("deals.csv", "config.toml", "prices.csv"),
        ("euro.csv", "fitted.toml", "fitted_prices.csv"),
        pytest.param("exotics.csv", None, "exotic_prices.csv", marks=pytest.mark.slow),
    ],
)
def test_stored_files_give_the_stored_prices(release, deals, config, prices):
    found = jaxlgm.price(release / deals, release / "market.toml", config and release / config)
    assert set(found["status"]) == {"ok"}
    assert_agree(found, pl.read_csv(release / prices), release / deals, ["npv", "option_npv", "swap_npv"])


def test_stored_scenarios_give_the_stored_pnl(release):
    inputs = [release / name for name in ("deals.csv", "market.toml", "config.toml")]
    found = jaxlgm.scenarios(*inputs, moves=release / "moves.csv").pnl
    assert_agree(found, pl.read_csv(release / "pnl.csv"), inputs[0], ["pnl"])
