"""The buckets of a risk table, each with a number, and sparse lists of risks in them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.market.credit import MOST_QUOTES
from jaxlgm.market.exchange import MOST_EXPIRIES
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import Move
from jaxlgm.market.quotes import LatticeQuotes

BP = 1e-4
COLUMNS = ("measure", "factor", "expiry", "tenor", "offset")
VEGAS = {("swaption", "atm"): "vega", ("swaption", "smile"): "smile_vega", ("caplet", "strikes"): "caplet_vega"}

_NEGLIGIBLE = 1e-15  # of the notional: what rounding leaves in a bucket that a deal does not touch


class Risks(NamedTuple):
    row: Int[ndarray, "risks"]
    bucket: Int[ndarray, "risks"]
    value: Float[ndarray, "risks"]

    @classmethod
    def of(
        cls,
        rows: Int[ndarray, "deals"],
        weights: Float[ndarray, "deals"],
        buckets: ndarray,
        dense: ndarray,
        bump: float,
    ) -> "Risks":
        """The entries of a dense array, a row per deal, that are worth a row of the table."""
        dense = dense.reshape(len(rows), -1)
        found = np.flatnonzero(dense != 0)
        deal, column = np.divmod(found, dense.shape[1])
        values = dense.ravel()[found] * bump
        bucket = buckets[column] if buckets.ndim == 1 else buckets[deal, column]
        kept = ~(np.abs(values) < _NEGLIGIBLE) & (bucket >= 0)
        return cls(rows[deal[kept]], bucket[kept], values[kept] * weights[deal[kept]])

    @classmethod
    def joined(cls, parts: Sequence["Risks"]) -> "Risks":
        empty = cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def summed(self) -> "Risks":
        """In order of deal, then bucket, with one entry for each pair."""
        if not len(self.row):
            return self
        keys = self.row * (self.bucket.max() + 1) + self.bucket
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return Risks(self.row[order[first]], self.bucket[order[first]], np.add.reduceat(self.value[order], first))


class Buckets:
    """Numbers rise in the order in which a deal's rows are listed."""

    def __init__(self, market: MarketData) -> None:
        self._labels: list[dict[str, str]] = []
        self.npv = self._add(measure="npv")
        self.curves = {
            name: np.concatenate([self._add(measure="delta", factor=name, tenor=label) for label in quotes.labels])
            for name, quotes in market.curves.items()
        }
        self.vols = {
            (index, kind, name): self._add_lattice(VEGAS[kind, name], index, lattice)
            for index, cubes in market.vols.items()
            for kind, cube in cubes.items()
            for name, lattice in cube.lattices.items()
        }
        # For each issuer, with none first: its quotes, then its vol.
        self.credit = np.full((1 + len(market.issuers), MOST_QUOTES + 1), -1)
        for row, (name, issuer) in zip(self.credit[1:], market.issuers.items(), strict=True):
            row[: len(issuer.labels)] = [
                self._add(measure="credit", factor=name, tenor=each)[0] for each in issuer.labels
            ]
            row[-1] = self._add(measure="credit_vega", factor=name)[0]
        # For each exchange rate: its spot, its basis, then its vols.
        self.exchanges = {name: np.full(2 + MOST_EXPIRIES, -1) for name in market.exchanges}
        for name, pair in market.exchanges.items():
            labels = [{"measure": "fx_delta"}, {"measure": "fx_basis"}]
            labels += [{"measure": "fx_vega", "expiry": each} for each in pair.labels]
            self.exchanges[name][: len(labels)] = [self._add(factor=name, **each)[0] for each in labels]
        names = ("kappa", "skew", "gamma", "theta")
        self.kappa, self.skew, self.gamma, self.theta = (self._add(measure=name) for name in names)
        self.table = pl.DataFrame(self._labels, schema=dict.fromkeys(COLUMNS, pl.String))

    def of_curves(self, names: Sequence[str]) -> Int[ndarray, "quotes"]:
        return np.concatenate([self.curves[name] for name in names])

    def _add(self, **labels: str) -> Int[ndarray, "1"]:
        self._labels.append(labels)
        return np.array([len(self._labels) - 1])

    def _add_lattice(self, measure: str, factor: str, quotes: LatticeQuotes) -> Int[ndarray, "nodes"]:
        """The bucket of each node of the padded lattice; −1 where it is not a quote."""
        nodes = list(itertools.product(*quotes.labels))
        quoted = np.array(list(map(all, nodes)))
        numbers = np.where(quoted, len(self._labels) + np.cumsum(quoted) - 1, -1).reshape(quotes.values.shape)
        names = ("measure", "factor", *quotes.names)
        self._labels += [dict(zip(names, (measure, factor, *node), strict=True)) for node in nodes if all(node)]
        extra = [(0, size - n) for size, n in zip(quotes.padded_shape, quotes.values.shape, strict=True)]
        return np.pad(numbers, extra, constant_values=-1).ravel()


def in_bumps(move: Move, market: MarketData, buckets: Buckets) -> Float[ndarray, "buckets"]:
    """How many of its own bumps each bucket moves by."""
    bumps = np.zeros(len(buckets.table))
    for name, shifts in move.curves.items():
        bumps[buckets.curves[name]] = shifts / 1e-4
    for key, shifts in move.vols.items():
        cube = market.vols[key[0]][key[1]]
        numbers = buckets.vols[key].reshape(cube.lattices[key[2]].padded_shape)[tuple(map(slice, shifts.shape))]
        bumps[numbers[numbers >= 0]] = shifts[numbers >= 0] / cube.bump
    return bumps
