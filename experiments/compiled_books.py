"""Checks compiled books against `price` and `risk`, on every product and each kind of strategy, model and solver.

    python -m experiments.compiled_books [CASE ...]

Each case compiles programs that no other needs, which is too slow for the tests. Gaps are in bp of notional.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import polars as pl

import jaxlgm
from jaxlgm.io.example import sample_exotics, write_example

NOTIONAL = 1e7
LARGEST_GAP_BP = 1e-5
SECTIONS = {"delta": "curves", "vega": "vols", "smile_vega": "smiles", "caplet_vega": "caplets"}

PLAIN = jaxlgm.Deal(id="", index="USD-SOFR", side="payer", notional=NOTIONAL, fixed_rate=0.04, start="1Y", end="8Y")
AMORTIZING = {"notionals": [NOTIONAL * (1 - year / 8) for year in range(7)]}
BOND = {"product": "callable_bond", "side": None, "first_call": "3Y", "issuer": "STILL"}
GIVEN = {"kappa_curve": {"3Y": 0.05, "9Y": 0.01}, "h_curve": {"3Y": 2.9, "9Y": 7.5}, "zeta_curve": {"9Y": 1e-3}}

# The changes to the plain deal, and the settings.
CASES: dict[str, tuple[list[dict], dict]] = {
    "moments": ([AMORTIZING, {"strikes": "atm"}, {"hw_volatility": 0.01}, BOND, BOND | {"issuer": None}], {}),
    "fallback": ([{"end": "50Y", "mean_reversion": -0.02}], {}),
    "two-series": ([{"strategy": "diagonal+row"}, {"strategy": "diagonal+caplets"}], {}),
    "given": ([{"strategy": name} for name in ("diagonal-kappa-curve", "diagonal-given-zeta", "given-model")], GIVEN),
    "strikes": ([{"strikes": "boundary"}, AMORTIZING | {"amortizer": "basket-a"}], {}),
    "qgm": ([{}, {"skew": 0.5, "exercise": "american", "end": "3Y"}], {"model": "qgm"}),
    "pde": ([{}], {"solver": "pde"}),
    "stripped-caps": ([{"product": "cap", "side": None}], {}),
    "exotics": ([], {}),
}


def market_for(case: str, folder: Path) -> jaxlgm.Market:
    """Returns the sample market, with an issuer whose spread has no vol, and perhaps with its caplets read as caps."""
    text = (folder / "market.toml").read_text()
    text += '\n[credit.STILL]\nfile = "acme_cds.csv"\nunit = "bp"\n'
    if case == "stripped-caps":
        (folder / "caps.csv").write_text("expiry,3%,5%\n2Y,95,100\n5Y,100,104\n10Y,96,101\n")
        text = text.replace('file = "sofr_caplets.csv"', 'file = "caps.csv"\nquotes = "caps"')
    (folder / "case.toml").write_text(text)
    return jaxlgm.read_market(folder / "case.toml")


def gaps(case: str, folder: Path) -> dict[str, float]:
    """Returns the worst gap of any deal in its price, and in its total of each kind of risk."""
    changes, config = CASES[case]
    deals = [replace(PLAIN, id=str(number), **change) for number, change in enumerate(changes)] or sample_exotics()
    market = market_for(case, folder)
    book = jaxlgm.compile_book(deals, market, config)
    assert "error" not in book.prices["status"], book.prices["message"].to_list()
    with jax.enable_x64():
        jacobian, values = jax.jit(jax.jacrev(lambda quotes: (book.npv(quotes),) * 2, has_aux=True))(book.quotes)

    def total(slopes: object) -> np.ndarray:
        return sum(np.reshape(np.asarray(leaf), (len(book.ids), -1)).sum(-1) for leaf in jax.tree.leaves(slopes))

    found = {measure: 1e-4 * total(jacobian[section]) for measure, section in SECTIONS.items()}
    found |= {"kappa": 0.01 * total(jacobian["mean_reversion"]), "npv": np.asarray(values)}
    by_deal = jaxlgm.risk(deals, market, config).group_by("id", maintain_order=True)
    expected = by_deal.agg(**{name: pl.col("value").filter(pl.col("measure") == name).sum() for name in found})
    return {name: 1e4 * np.abs(found[name] - expected[name].to_numpy()).max() / NOTIONAL for name in found}


def main(cases: list[str]) -> int:
    misses = 0
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder), deals=1)
        for case in cases:
            found = gaps(case, Path(folder))
            misses += sum(not gap < LARGEST_GAP_BP for gap in found.values())
            print(f"{case:14}", *(f"{name} {gap:.0e}" for name, gap in found.items()), flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
