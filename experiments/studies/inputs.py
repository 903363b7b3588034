"""The deals and markets of the studies."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from msgspec import Struct
from numpy.typing import ArrayLike

import jaxlgm
from jaxlgm.io.example import TODAY, write_example

INDEX = "USD-SOFR"
NOTIONAL = 10_000  # so that every amount is in bp of notional
SPOT = datetime.date(2026, 3, 18)

_MARKET = f"""\
valuation_date = {TODAY}
curves.{INDEX} = {{ file = "sofr.csv", unit = "percent" }}
vols.{INDEX} = {{ file = "sofr_vols.csv", smile = "sofr_smile.csv", type = "normal", unit = "bp" }}
caplets.{INDEX} = {{ file = "sofr_caplets.csv", type = "normal", unit = "bp" }}
"""


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a configuration file."""


class Bermudan(Settings):
    """Callable every year from `non_call` to `maturity`, both in years from spot."""

    maturity: int
    non_call: int
    fixed_rate: float
    side: str = "payer"

    @property
    def name(self) -> str:
        return f"{self.maturity}NC{self.non_call}"

    def row(self, **columns: Any) -> dict[str, Any]:
        terms = {"index": INDEX, "side": self.side, "notional": NOTIONAL, "fixed_rate": self.fixed_rate}
        return terms | {"start": anniversary(self.non_call), "end": anniversary(self.maturity)} | columns


def anniversary(years: int) -> datetime.date:
    return SPOT.replace(year=SPOT.year + years)


def book(rows: Iterable[dict[str, Any]]) -> pl.DataFrame:
    """A deals table whose ids are its row numbers."""
    return pl.DataFrame(list(rows), infer_schema_length=None).with_row_index("id").cast({"id": pl.String})


def prices(deals: pl.DataFrame, market: jaxlgm.Market, config: jaxlgm.Config) -> pl.DataFrame:
    """Each deal beside its figures. A deal that fails stops the study."""
    found = jaxlgm.price(deals, market, config)
    for id, message in found.filter(status="error").select("id", "message").rows():
        raise RuntimeError(f"{deals.filter(id=id).to_dicts()[0]} cannot be priced: {message}")
    return deals.hstack(found.select("npv", "max_european", "switch_value", "calibration_error", "message"))


def years(labels: Iterable[str]) -> np.ndarray:
    return np.array([0 if label == "ON" else int(label[:-1]) / {"M": 12, "Y": 1}[label[-1]] for label in labels])


class Markets:
    """The dollar half of the example market, and others with the same pillars."""

    def __init__(self, folder: Path) -> None:
        write_example(folder, deals=1)
        (folder / "market.toml").write_text(_MARKET)
        self._folder = folder
        self._curve, self._matrix, self._smile = (
            pl.read_csv(folder / f"{name}.csv") for name in ("sofr", "sofr_vols", "sofr_smile")
        )
        self.maturities: list[str] = self._curve["tenor"].to_list()
        self.expiries: list[str] = self._matrix["expiry"].to_list()
        self.tenors: list[str] = self._matrix.columns[1:]
        self.vols = self._matrix.drop("expiry").to_numpy()

    def build(
        self, shifts_bp: ArrayLike = 0, vols: np.ndarray | None = None, smile: float = 1, tilt: float = 0
    ) -> jaxlgm.Market:
        """With the curve's quotes shifted, other ATM vols in bp, or the smile's spreads scaled and tilted."""
        matrix = pl.DataFrame(self.vols if vols is None else vols, self.tenors, orient="row")
        tables = {
            "sofr": self._curve.with_columns(rate=self._curve["rate"].to_numpy() + np.asarray(shifts_bp) / 100),
            "sofr_vols": self._matrix.with_columns(matrix),
            "sofr_smile": self._smile.with_columns(
                pl.col("spread") * smile + tilt * pl.col("offset").str.strip_suffix("bp").cast(pl.Float64)
            ),
        }
        for name, table in tables.items():
            table.write_csv(self._folder / f"{name}.csv")
        return jaxlgm.read_market(self._folder / "market.toml")
