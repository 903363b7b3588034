"""Small markets and deals for tests."""

import datetime
import math

import polars as pl

import jaxlgm
from jaxlgm.market.handle import market_of
from jaxlgm.market.moves import Move

TODAY = datetime.date(2026, 3, 16)
EURIBOR, SOFR = "EUR-EURIBOR-6M", "USD-SOFR"
NOTIONAL = 1e7
BP = 1e-4 * NOTIONAL

BASE = {
    "index": EURIBOR,
    "side": "payer",
    "notional": NOTIONAL,
    "fixed_rate": 0.03,
    "start": "2027-03-18",
    "end": "2036-03-18",
}


def deals(*changes, **common):
    """A payer Bermudan from 1 to 10 years, once for each dict of changes."""
    rows = [{"id": f"d{i}", **BASE, **common, **change} for i, change in enumerate(changes or [{}])]
    names = dict.fromkeys(name for row in rows for name in row)
    cells = {name: [None if row.get(name) is None else str(row[name]) for row in rows] for name in names}
    return pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String))


def price_one(market, config=None, **changes):
    return jaxlgm.price(deals(changes), market, config).row(0, named=True)


def npvs(market, *changes, config=None, **common):
    table = jaxlgm.price(deals(*changes, **common), market, config)
    assert "error" not in table["status"], table["message"].to_list()
    return table["npv"].to_numpy()


def write_market(folder, settings, today=TODAY, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    (folder / "market.toml").write_text(f"valuation_date = {today}\n{settings}")
    return folder / "market.toml"


def flat_market(folder, rate=0.03, vol=0.008, kind='type = "normal"', index=EURIBOR, vols=None, today=TODAY):
    end = today + datetime.timedelta(365 * 80)
    path = write_market(
        folder,
        f'[curves.{index}]\nfile = "curve.csv"\n[vols.{index}]\nfile = "vols.csv"\n{kind}\n',
        today,
        curve=f"date,discount_factor\n{end},{math.exp(-80 * rate)!r}\n",
        vols=vols or f"expiry,1Y,60Y\n1Y,{vol},{vol}\n60Y,{vol},{vol}\n",
    )
    return jaxlgm.read_market(path)


FALLING = "expiry,1Y,30Y\n1Y,0.01,0.01\n2Y,0.006,0.006\n5Y,0.008,0.008\n30Y,0.008,0.008\n"


def moved(market, curves=None, vols=None):
    """A market with some quotes shifted, whose curves are then built afresh."""
    return market_of(Move(curves or {}, vols or {}).applied(market._data))


def totals(risks, measure):
    """Each deal's sum over the buckets of one measure."""
    sums = risks.group_by("id", maintain_order=True).agg(pl.col("value").filter(pl.col("measure") == measure).sum())
    return sums["value"].to_numpy()


def parallel(market, shift):
    return moved(market, dict.fromkeys(market._data.curves, shift))
