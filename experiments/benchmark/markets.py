"""The market: a file for jaxlgm, and the same curves and vols as plain numbers for the other engines."""

import csv
import datetime
import json
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import jaxlgm

INDICES = ("USD-SOFR", "EUR-EURIBOR-6M")

_UNITS = {"decimal": 1.0, "percent": 1e-2, "bp": 1e-4}
_HORIZON = 70 * 365  # days
_LEAST_KINK = 1e-13  # in the daily forward; well above rounding


@dataclass(frozen=True)
class Curve:
    """Discount factors, log-linear between nodes. The last node only carries the final forward to the horizon."""

    name: str
    days: list[int]  # from the valuation date
    discounts: list[float]

    def discount(self, days: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(days, [0, *self.days], np.log([1, *self.discounts])))


@dataclass(frozen=True)
class MarketData:
    file: Path
    today: datetime.date
    projection: Curve
    discounting: Curve
    expiries: list[str]
    tenors: list[str]
    vols: list[list[float]]  # ATM and normal, by expiry and tenor

    @property
    def index(self) -> str:
        return self.projection.name

    @property
    def curves(self) -> list[Curve]:
        return [self.discounting] if self.discounting == self.projection else [self.discounting, self.projection]


def example_market(folder: Path) -> Path:
    from jaxlgm.io.example import write_example  # here, to keep Polars and JAX out of the other engines' processes

    write_example(folder / "example", deals=1)
    return folder / "example" / "market.toml"


def load_market(source: Path, index: str, folder: Path) -> MarketData:
    """What `index` needs of the market file `source`, less any smile. A file of just that is written in `folder`."""
    jaxlgm.read_market(source)  # reports faults under the file's own name
    settings = tomllib.loads(source.read_text())
    if extra := settings.keys() - {"valuation_date", "curves", "vols", "caplets", "fixings", "credit", "fx"}:
        raise jaxlgm.InputError(f"{source}: the benchmark cannot pass {', '.join(sorted(extra))} to the other engines")
    if index not in settings["curves"] or settings.get("vols", {}).get(index, {}).get("type") != "normal":
        raise jaxlgm.InputError(f"{source}: the benchmark needs a curve and normal vols for {index}")
    names = (index, settings["curves"][index].get("discounting", index))
    vols = {key: value for key, value in settings["vols"][index].items() if key != "smile"}
    sections = {f"curves.{name}": settings["curves"][name] for name in names} | {f"vols.{index}": vols}

    lines = [f"valuation_date = {settings['valuation_date']}"]
    for title, section in sections.items():
        moved = section | {"file": str((source.parent / section["file"]).resolve())}
        lines += [f"[{title}]", *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in moved.items())]
    file = folder / "market.toml"
    file.write_text("\n".join(lines) + "\n")

    market = jaxlgm.read_market(file)
    projection, discounting = (_curve(market, name) for name in names)
    matrix = _matrix(source.parent / vols["file"], _UNITS[vols.get("unit", "decimal")])
    return MarketData(file, market.valuation_date, projection, discounting, *matrix)


def _curve(market: "jaxlgm.Market", name: str) -> Curve:
    """Finds the nodes as the days on which the forward changes, so that every engine has exactly the same curve."""
    daily = market.discount(name, [market.valuation_date + datetime.timedelta(day) for day in range(_HORIZON + 1)])
    kinks = 1 + np.flatnonzero(np.abs(np.diff(np.log(daily), 2)) > _LEAST_KINK)
    days = [*kinks.tolist(), _HORIZON]
    return Curve(name, days, daily[days].tolist())


def _matrix(file: Path, unit: float) -> tuple[list[str], list[str], list[list[float]]]:
    def number(cell: str) -> float:
        for suffix, scale in (("bp", 1e-4), ("%", 1e-2)):
            if cell.endswith(suffix):
                return float(cell.removesuffix(suffix)) * scale
        return float(cell) * unit

    with file.open(newline="", encoding="utf-8-sig") as lines:
        header, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines) if row)
    return [row[0] for row in rows], header[1:], [[number(cell) for cell in row[1:]] for row in rows]
