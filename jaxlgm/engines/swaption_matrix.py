"""Every at-the-money swaption of an index, for the fits of one model to them all."""

import itertools
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments, standard_instruments
from jaxlgm.calibration.swaptions import Swaptions, separate_swaptions
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.tenors import Tenor
from jaxlgm.devices.grouping import take
from jaxlgm.devices.padding import padded
from jaxlgm.interfaces.valuation import days_of
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.numerics.black import implied_deviation

# A fit's unknown for a vol is the logarithm of its ratio to the typical one, in this unit.
TYPICAL_VOL = 0.01
LOG_VOL_UNIT = 0.1


class SwaptionMatrix(NamedTuple):
    """The swaptions of a matrix, row by row, padded as if they were one deal's instruments."""

    expiries: Float[AnyArray, "expiries"]
    swaptions: Swaptions

    @classmethod
    def of(cls, market: MarketData, name: str) -> "SwaptionMatrix":
        """Returns the swaptions that an index's vols quote."""
        index = market.indices[name]
        expiries, tenors = market.vols[name]["swaption"].lattices["atm"].axes
        expiry = days_of(np.repeat(expiries, len(tenors)), market)
        labels = zip(matrix_labels(market, name), index.spot(expiry), strict=True)
        end = np.array([Tenor.parse(tenor).after(start) for (_, tenor), start in labels])
        lists = separate_swaptions(index, market.today, Ragged.of_counts(np.array([len(end)])), expiry, end, None)
        most_dates = cast(Lists, lists.strip).items.timeline.rows.counts.max()
        widths = {"calls": len(end), "dates": most_dates // 8 * 8 + 7}  # with the start, a multiple of eight
        return cls(expiries, take(padded(lists, np.array([0]), widths), 0))

    def quoted(self, market: IndexMarket) -> Instruments:
        """Returns the swaptions with their market prices, within a program."""
        no_shifts = jnp.zeros_like(self.swaptions.pillars.expiry)
        return standard_instruments(market.curves, market.vols["swaption"], self.swaptions, no_shifts)


def matrix_labels(market: MarketData, name: str) -> list[tuple[str, str]]:
    """Returns the expiry and the tenor of each swaption of an index's `SwaptionMatrix`."""
    expiries, tenors = market.vols[name]["swaption"].lattices["atm"].labels
    return list(itertools.product(expiries, tenors))


def normal_vols_of(instruments: Instruments, time_values: Float[Array, "swaptions"]) -> Float[Array, "swaptions"]:
    """Returns the normal vol at which each instrument has a time value."""
    quotes = instruments.quotes
    deviations = implied_deviation(time_values, quotes.strike - quotes.forward, quotes.deviation)
    return deviations / jnp.sqrt(instruments.pillars.expiry)
