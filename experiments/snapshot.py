"""Stores what the public API gives for the sample under every model, or compares it with what was stored.

A change that should move no result is checked by storing a snapshot before it, and comparing after it:

    python -m experiments.snapshot store FOLDER [CASE ...]
    python -m experiments.snapshot compare FOLDER [CASE ...]
"""

import argparse
import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import polars as pl

import jaxlgm
from jaxlgm.cli.main import run

# Rounding differs where the deals of a batch, or the operations of a program, come in another order.
RELATIVE_TOLERANCE = 1e-9  # of the largest figure in a column

MARKET = "market.toml"
SWAP = {"index": "USD-SOFR", "notional": 1e7, "fixed_rate": 0.04, "start": "2027-06-15", "end": "2032-06-15"}
PAYER = SWAP | {"side": "payer"}
FOREIGN_LEG = {"foreign_index": "EUR-EURIBOR-6M", "foreign_notional": 9e6, "foreign_frequency": "1Y"}
MOVES = [{"scenario": "up", "type": "parallel", "shift": "25bp"}]

# The least that each product needs.
PRODUCTS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("swaption", "callable_swap", "swap"), PAYER),
    **{
        prefix + name: PAYER | terms
        for prefix in ("callable_", "")
        for name, terms in {
            "inverse_floater": {},
            "capped_floater": {"cap": 0.06},
            "super_floater": {"gearing": 2},
            "range_accrual": {"range_high": 0.05},
        }.items()
    },
    **dict.fromkeys(("cap", "floor", "revolver", "bond", "callable_bond", "puttable_bond"), SWAP),
    **{name: SWAP | {"payout": 0.01} for name in ("digital_cap", "digital_floor")},
    **{name: SWAP | {"fee": 1e5} for name in ("caption", "floortion")},
    **{name: SWAP | {"rights": 3} for name in ("autocap", "chooser_cap")},
    **{
        name: PAYER | FOREIGN_LEG | {"foreign_spread": 0}
        for name in ("cross_currency_swaption", "callable_cross_currency_swap")
    },
}
# Cells to try in each column, of which some are good and some are bad. None empties it.
CELLS: dict[str, list[Any]] = {
    "side": [None, "receiver", "both"],
    "position": ["short"],
    "fixed_rate": [None, 4, "|".join(["0.04"] * 30)],
    "start": ["2025-12-15", "2020-06-15"],
    "end": ["2099-06-15"],
    "exercise": ["american", "european"],
    "first_call": ["2028-06-15", "2028-07-20"],
    "call_frequency": ["1M"],
    "call_dates": ["2028-06-15|2029-06-15"],
    "notification_dates": ["2028-06-01"],
    "notice": ["30D"],
    "fee": [None, 1e4, 1e9],
    "fee_dates": ["2028-06-15"],
    "settlement": ["cash"],
    "spread": [0.001, 5],
    "margin": [0.001],
    "notionals": ["1e7|5e6"],
    "float_notionals": ["1e7|5e6"],
    "float_spreads": [0.001],
    "zero_coupon": ["yes"],
    "fixed_frequency": ["6M"],
    "float_day_count": ["30/360"],
    "hw_volatility": [0.01, -1],
    "strategy": ["column", "diagonal+row", "custom", "given-model"],
    "strikes": ["atm", "boundary"],
    "amortizer": ["basket-a"],
    "skew": [0.5, 9],
    "gearing": [None, 1.5, 50, "x"],
    "floor": [0.01, 0.5, 2],
    "cap": [None, 0.07, 7, "|".join(["0.07"] * 30)],
    "range_low": [0.01, 0.09],
    "range_high": [None, 3],
    "payout": [None, 0.02, 2],
    "rights": [None, 2, 2.5, -1],
    "rights_used": [1, 9],
    "min_drawn": [1e6, 0.5, 1e9],
    "drawn": [2e6, -1],
    "commitment_fee": [0.003, 3],
    "issuer": ["ACME", "NOBODY"],
    "market_price": [99, 0.99],
    "call_price": [101, 1.01],
    "foreign_index": [None, "USD-SOFR", "GBP-SONIA", "?"],
    "foreign_notional": [-1, 5],
    "foreign_rate": [0.02, 2],
    "foreign_frequency": ["5M"],
    "foreign_day_count": ["?"],
    "exchange_on_call": ["no", "?"],
}


def book(*rows: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"id": f"deal {number}"} | row for number, row in enumerate(rows)]


def sample() -> pl.DataFrame:
    return pl.read_csv("deals.csv").head(40)


def swaptions() -> list[dict[str, Any]]:
    cancellable = PAYER | {"product": "callable_swap", "position": "short", "fee": 2e4}
    return book(PAYER, PAYER | {"exercise": "european"}, cancellable)


def special_swaptions() -> list[dict[str, Any]]:
    return book(
        PAYER | {"exercise": "american", "end": "2029-06-15"},
        PAYER | {"notionals": "1e7|8e6|6e6|4e6|2e6"},
        PAYER | {"hw_volatility": 0.01},
    )


def bonds() -> list[dict[str, Any]]:
    """Returns bonds whose spread has no vol, so that they are priced on moments."""
    callable_bond = SWAP | {"product": "callable_bond", "first_call": "2029-06-15", "market_price": 97}
    return book(callable_bond, callable_bond | {"product": "puttable_bond", "issuer": "STEADY"})


def cross_currency() -> list[dict[str, Any]]:
    names = ("cross_currency_swaption", "callable_cross_currency_swap")
    return book(*(PRODUCTS[name] | {"product": name} for name in names))


def problems(model: str) -> pl.DataFrame:
    """Returns what `check` finds when each product is given each of the `CELLS`, all in one book."""
    rows = [
        terms | {"id": f"{name} {column}={cell}", "product": name, column: cell}
        for name, terms in PRODUCTS.items()
        for column, cells in CELLS.items()
        for cell in cells
    ]
    return jaxlgm.check(rows, MARKET, {"model": model})


def everything(deals: Any, config: dict[str, Any] | None = None, **greeks: bool) -> dict[str, Any]:
    """Returns the prices, the risks and the explanations of some deals."""
    return {
        "price": jaxlgm.price(deals, MARKET, config),
        "risk": jaxlgm.risk_report(deals, MARKET, config, **greeks),
        "explain": jaxlgm.explain(deals, MARKET, config),
    }


def analyses() -> dict[str, Any]:
    quoted = [deal | {"price": 2.4e5} for deal in book(PAYER)]
    return {
        "gamma matrix": jaxlgm.risk_report(swaptions(), MARKET, gamma_matrix=True),
        "scenarios": jaxlgm.scenarios(sample(), MARKET, moves=MOVES),
        "scenarios on flows": jaxlgm.scenarios(swaptions(), MARKET, {"solver": "hagan"}, moves=MOVES),
        "pnl": jaxlgm.explain_pnl(swaptions(), MARKET, "later.toml"),
        "jacobian": jaxlgm.calibration_jacobian(swaptions(), MARKET),
        "adjust": jaxlgm.adjust(swaptions(), MARKET, hedges=[{"expiry": "2Y", "tenor": "3Y"}]),
        "kappa": jaxlgm.implied_kappa(quoted, MARKET),
        "kappa curve": jaxlgm.implied_kappa(quoted, MARKET, coterminal=True),
    }


def strategies() -> dict[str, Any]:
    amortizer = special_swaptions()[1:2]
    return {
        "two series": jaxlgm.price(swaptions(), MARKET, {"strategy": "diagonal+column"}),
        "row": jaxlgm.price(swaptions(), MARKET, {"strategy": "diagonal+row"}),
        "boundary": jaxlgm.price(swaptions(), MARKET, {"strikes": "boundary"}),
        "basket": jaxlgm.price(amortizer, MARKET, {"amortizer": "basket-a"}),
        "pde": jaxlgm.price(swaptions(), MARKET, {"solver": "pde"}),
        "float32": jaxlgm.price(special_swaptions(), MARKET, {"precision": "float32"}),
    }


CASES: dict[str, Callable[[], dict[str, Any]]] = {
    "messages": lambda: {model: problems(model) for model in ("lgm", "qgm", "lmm", "smm")},
    "sample": lambda: everything(sample(), gamma=True, theta=True),
    "special": lambda: everything(special_swaptions()),
    "bonds": lambda: everything(bonds()),
    "exotics": lambda: everything("exotics.csv"),
    "qgm": lambda: everything(swaptions(), {"model": "qgm"}),
    "qgm-given": lambda: everything(special_swaptions()[:1], {"model": "qgm", "skew": 0.5}),
    "lmm": lambda: everything(swaptions()[::2], {"model": "lmm", "upper_bound": True}),
    "smm": lambda: everything(swaptions()[:1], {"model": "smm", "simulation": {"calibration": "coterminal"}}),
    "currencies": lambda: everything(cross_currency(), {"model": "lmm"}),
    "analyses": analyses,
    "strategies": strategies,
}


def tables(name: str, result: Any) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yields every table within a result, with a name for it."""
    if isinstance(result, pl.DataFrame):
        yield name, result
    elif isinstance(result, dict) or dataclasses.is_dataclass(result):
        for key, part in (result if isinstance(result, dict) else vars(result)).items():
            yield from tables(f"{name}.{key}", part)


def differences(found: pl.DataFrame, stored: pl.DataFrame) -> Iterator[str]:
    """Yields a sentence for each way in which two tables differ by more than rounding."""
    if found.schema != stored.schema or len(found) != len(stored):
        yield f"it has {len(found)} rows of {found.columns}, and had {len(stored)} of {stored.columns}"
        return
    for now, before in zip(found, stored, strict=True):
        differs = now.ne_missing(before)
        if now.dtype.is_float():
            allowed = RELATIVE_TOLERANCE * max(before.abs().max() or 0, 1)
            differs &= ((now - before).abs() > allowed).fill_null(True)
        if differs.any():
            row = differs.arg_true()[0]
            yield f"{differs.sum()} rows of {now.name} differ; row {row} is {now[row]!r}, and was {before[row]!r}"


def write_inputs() -> None:
    """Writes the sample to the working folder, with one more issuer and a later market."""
    with redirect_stdout(StringIO()):
        run(["example", "."])
    market = Path(MARKET).read_text() + '[credit.STEADY]\nfile = "acme_cds.csv"\nunit = "bp"\n'
    Path(MARKET).write_text(market)
    Path("later.toml").write_text(market.replace("2026-03-16", "2026-03-17"))


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.snapshot", description=__doc__)
    parser.add_argument("action", choices=["store", "compare"])
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {', '.join(CASES)} (all)")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)

    changed = 0
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_inputs()
        for case in options.cases:
            began = time.perf_counter()
            for name, table in tables(case, CASES[case]()):
                path = options.folder / f"{name}.parquet"
                if options.action == "store":
                    table.write_parquet(path)
                    continue
                for sentence in differences(table, pl.read_parquet(path)):
                    print(f"{name}: {sentence}")
                    changed += 1
            print(f"{case} took {time.perf_counter() - began:.0f} s", flush=True)
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
