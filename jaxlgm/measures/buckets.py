"""The buckets of a risk table, each with a number, and sparse lists of risks in them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.devices.grouping import Rows, take
from jaxlgm.interfaces.model import MEAN_REVERSION, Model
from jaxlgm.interfaces.slopes import LatticeName
from jaxlgm.market.credit import MOST_QUOTES
from jaxlgm.market.exchange import MOST_EXPIRIES
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quotes import LatticeQuotes, padded_shape

BP = 1e-4
BUCKET_COLUMNS = ("measure", "factor", "expiry", "tenor", "offset")
VEGAS = {"atm": "vega", "smile": "smile_vega", "strikes": "caplet_vega", "rho": "sabr_rho", "nu": "sabr_nu"}
NO_BUCKET = -1  # stands for a number of the market that is only padding

_NEGLIGIBLE = 1e-15  # of the notional: what rounding leaves in a bucket that a deal does not touch

BucketNumbers = Int[ndarray, "buckets"]


class DenseSlopes(NamedTuple):
    """The slopes of a batch in some buckets, and the bump that turns them into risks."""

    buckets: Int[ndarray, "*deals columns"]
    slopes: Float[ndarray, "deals ..."]
    bump: float


class Risks(NamedTuple):
    """Amounts in some buckets of some deals."""

    row: Int[ndarray, "risks"]
    bucket: Int[ndarray, "risks"]
    value: Float[ndarray, "risks"]

    @classmethod
    def of(
        cls, rows: Rows, weights: PerDeal, buckets: Int[ndarray, "*deals columns"], slopes: ndarray, bump: float
    ) -> "Risks":
        """Returns the entries of a dense array of slopes, a row per deal, that are worth a row of the table."""
        slopes = slopes.reshape(len(rows), -1)
        nonzero = np.flatnonzero(slopes != 0)
        deal, column = np.divmod(nonzero, slopes.shape[1])
        changes = slopes.ravel()[nonzero] * bump
        bucket = buckets[column] if buckets.ndim == 1 else buckets[deal, column]
        kept = ~(np.abs(changes) < _NEGLIGIBLE) & (bucket != NO_BUCKET)  # NaN is kept, so that it can be reported
        return cls(rows[deal[kept]], bucket[kept], changes[kept] * weights[deal[kept]])

    @classmethod
    def in_bucket(cls, bucket: BucketNumbers, amounts: PerDeal) -> "Risks":
        """Returns an amount for every deal of a book, in one bucket."""
        return cls(np.arange(len(amounts)), np.repeat(bucket, len(amounts)), amounts)

    @classmethod
    def joined(cls, parts: Sequence["Risks"]) -> "Risks":
        """Returns several lists end to end."""
        empty = cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def of_deals(self, kept: DealFlags) -> "Risks":
        """Returns the entries of some deals of the book."""
        return self if kept.all() else take(self, np.flatnonzero(kept[self.row]))

    def summed(self) -> "Risks":
        """Returns one entry for each pair of a deal and a bucket, in that order."""
        if not len(self.row):
            return self
        keys = self.row * (self.bucket.max() + 1) + self.bucket
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order], prepend=-1))
        return Risks(self.row[order[first]], self.bucket[order[first]], np.add.reduceat(self.value[order], first))


class Buckets:
    """The number of every bucket of one market and model. They rise in the order in which a deal's rows are listed."""

    def __init__(self, market: MarketData, model: Model) -> None:
        self._labels: list[dict[str, str]] = []
        self.npv = self._add(measure="npv")
        self.curves = {
            name: np.concatenate([self._add(measure="delta", factor=name, tenor=label) for label in quotes.labels])
            for name, quotes in market.curves.items()
        }
        self.vols = {
            (index, kind, name): self._add_lattice(VEGAS[name], index, lattice)
            for index, cubes in market.vols.items()
            for kind, cube in cubes.items()
            for name, lattice in cube.risk_lattices.items()
        }
        # For each issuer, with none first: its quotes, and last its vol.
        self.credit = np.full((1 + len(market.issuers), MOST_QUOTES + 1), NO_BUCKET)
        for numbers, (name, issuer) in zip(self.credit[1:], market.issuers.items(), strict=True):
            for place, label in enumerate(issuer.labels):
                (numbers[place],) = self._add(measure="credit", factor=name, tenor=label)
            (numbers[-1],) = self._add(measure="credit_vega", factor=name)
        self.exchanges = {name: self._add_exchange(name, pair.labels) for name, pair in market.exchanges.items()}
        self.parameters = {
            parameter.column.name: (self._add(measure=parameter.bucket), parameter.bump)
            for parameter in (MEAN_REVERSION, *model.parameters)
        }
        self.gamma = self._add(measure="gamma")
        self.theta = self._add(measure="theta")
        self.table = pl.DataFrame(self._labels, schema=dict.fromkeys(BUCKET_COLUMNS, pl.String))

    def of_curves(self, names: Sequence[str]) -> BucketNumbers:
        """Returns the buckets of the quotes of some curves, end to end."""
        return np.concatenate([self.curves[name] for name in names])

    def of_nodes(self, lattice: LatticeName, shape: tuple[int, ...]) -> Int[ndarray, "*shape"]:
        """Returns the buckets of a lattice without its padding, given its own shape."""
        padded = self.vols[lattice].reshape(padded_shape(shape))
        return padded[tuple(map(slice, shape))]

    def _add(self, **labels: str) -> Int[ndarray, "1"]:
        self._labels.append(labels)
        return np.array([len(self._labels) - 1])

    def _add_lattice(self, measure: str, factor: str, quotes: LatticeQuotes) -> BucketNumbers:
        """Returns the bucket of each node of the padded lattice. A node that is no quote has an empty label."""
        numbers = np.full(quotes.padded_shape, NO_BUCKET)
        for place, labels in zip(np.ndindex(quotes.values.shape), itertools.product(*quotes.labels), strict=True):
            if all(labels):
                numbers[place] = len(self._labels)
                self._labels.append(
                    {"measure": measure, "factor": factor, **dict(zip(quotes.names, labels, strict=True))}
                )
        return numbers.ravel()

    def _add_exchange(self, pair: str, expiries: Sequence[str]) -> BucketNumbers:
        """Returns the buckets of an exchange rate's spot, of its basis, and of its padded vols."""
        quoted = [self._add(measure="fx_delta", factor=pair), self._add(measure="fx_basis", factor=pair)]
        quoted += [self._add(measure="fx_vega", factor=pair, expiry=expiry) for expiry in expiries]
        return np.concatenate([*quoted, np.full(MOST_EXPIRIES - len(expiries), NO_BUCKET)])
