"""What the engines with a grid share: an option's figures, and the messages of its calibration and its rollback."""

from abc import ABC
from collections.abc import Iterator

import numpy as np
import polars as pl
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.devices.grouping import Rows
from jaxlgm.interfaces.resolver import FAR_YEARS
from jaxlgm.interfaces.slopes import FittedInstruments
from jaxlgm.interfaces.valuation import Layout, Valuation, days_of
from jaxlgm.numerics.interpolation import linear_weights

_PROMISED_ERROR = 1e-6  # 0.01 bp of notional; a smaller error earns no warning, whatever the run's tolerance
_LARGEST_SMILE_MISS = 2.0  # in bp of normal vol or points of lognormal; a judgement, about a smile's bid-offer spread
_DATES_SHOWN = 8  # in one message, which must fit a cell of a table


class OptionValuation(Valuation[Layout], ABC):
    """The valuation of options that are calibrated one by one and rolled back on grids."""

    def set_figures(self, option: PerDeal, held: PerDeal | float, best_european: PerDeal | None) -> None:
        """Records the values of a long position per unit of notional. `held` is what comes with it in its swap."""
        if best_european is None:  # the option is not made of Europeans, so it has no best one unless it is worthless
            best_european = np.where(option, np.nan, 0)
        weights = self.batch.weights
        self.figures |= {
            "option_npv": weights * option,
            "swap_npv": weights * held,
            "max_european": weights * best_european,
        }

    def report_fit(self, instruments: FittedInstruments, sought: str) -> None:
        """Records a calibration's worst miss, its errors and its fallbacks. `sought` names the model in an error."""
        self.instruments = instruments
        self.figures["calibration_error"] = instruments.worst_miss()
        self.notes.extend(self._unquotable_notes(instruments))
        self.notes.extend(self._fit_notes(instruments, sought))
        self.standing_notes.extend(self._extrapolation_notes(instruments))
        self.standing_notes.extend(self._smile_fit_notes(instruments))
        self.notes.extend(self.standing_notes)

    def report_grids(self, errors: PerDeal, tolerance_bp: float, allowance: PerDeal | float) -> None:
        """Notes the deals whose estimated grid errors are large. Each may have `allowance` times the tolerance."""
        rows = self.batch.rows
        cause = "rates are too volatile over this deal's life for any grid; check its vol and mean reversion"
        self.notes.append(Note(rows[np.isinf(errors)], cause))
        is_rough = errors > least_reported_error(tolerance_bp) * allowance
        texts = [f"the finest grid may leave an error of {1e4 * error:.2g} bp" for error in errors[is_rough]]
        self.notes.append(Note(rows[is_rough], texts, fatal=False))

    def _unquotable_notes(self, instruments: FittedInstruments) -> Iterator[Note]:
        """Yields an error for the first swaption of each deal that a lognormal vol cannot price."""
        owner = instruments.deals.owner
        fit = instruments.fit
        unquotable = np.flatnonzero(~fit.quotes.quotable)
        _, first_of_each_deal = np.unique(owner[unquotable], return_index=True)
        for swaption in unquotable[first_of_each_deal]:
            expiry = days_of(fit.pillars.expiry[swaption], self.market).astype("M8[D]")
            has_sabr = self.market.sabr_quotes(self.batch.index) is not None
            remedy = "give a larger sabr_shift" if has_sabr else 'use "shifted_lognormal" with a larger shift'
            cause = (
                f"the swaption expiring on {expiry} has a negative forward, {fit.quotes.forward[swaption]:.3%}, "
                f"which its vol cannot quote; {remedy}"
            )
            yield Note([self.batch.rows[owner[swaption]]], cause)

    def _fit_notes(self, instruments: FittedInstruments, sought: str) -> Iterator[Note]:
        deals = instruments.deals
        fit = instruments.fit

        def with_dates(where: Bool[ndarray, "swaptions"], text: str, fatal: bool) -> Note:
            expiries = days_of(fit.pillars.expiry[where], self.market)
            return _dated_note(self.batch.rows[deals.owner[where]], expiries, text, fatal)

        has_no_vol = fit.quotes.quotable & (fit.quotes.deviation <= 0)
        yield with_dates(has_no_vol, "the smile takes the vol to zero or below for the swaptions expiring on {}", True)
        is_explained = deals.any(~fit.quotes.quotable | has_no_vol)[deals.owner]
        cause = f"no {sought} gives the market price of the swaptions expiring on {{}}"
        yield with_dates(~fit.converged & ~is_explained, cause, True)

        yield with_dates(fit.held_level, "ζ held level on {}", False)
        yield with_dates(fit.quotes.limited, "calibration strike limited to 3 deviations from the forward on {}", False)
        text = "H or ζ would have to fall, so the nearest feasible model misses the instruments expiring on {}"
        yield with_dates(fit.infeasible, text, False)
        if fit.quotes.negative_density is not None:
            text = "SABR's density is negative at the strikes of the swaptions expiring on {}"
            yield with_dates(fit.quotes.negative_density, text, False)

    def _smile_fit_notes(self, instruments: FittedInstruments) -> Iterator[Note]:
        """Yields a warning for the deals with an instrument near which SABR is far from the quoted smile."""
        quotes = self.market.sabr_quotes(self.batch.index)
        if quotes is None or quotes.sabr_misses is None:
            return
        fit = instruments.fit
        smile = quotes.lattices["smile"]
        points = (*fit.pillars, fit.quotes.strike - fit.quotes.forward)
        weights = [linear_weights(np.nan_to_num(point), axis) for point, axis in zip(points, smile.axes, strict=True)]
        misses = np.einsum("se,st,sk,etk->s", *weights, quotes.sabr_misses, optimize=True) / quotes.bump
        is_swaption = np.array([series.vols == "swaption" for series in instruments.strategy.series])
        worst = instruments.deals.largest(np.abs(misses) * is_swaption[instruments.series])
        is_far = worst > _LARGEST_SMILE_MISS
        unit = "bp" if quotes.shift is None else "points"
        texts = [f"SABR misses the quoted smile by {miss:.1f} {unit} at a calibration strike" for miss in worst[is_far]]
        yield Note(self.batch.rows[is_far], texts, fatal=False)

    def _extrapolation_notes(self, instruments: FittedInstruments) -> Iterator[Note]:
        """Yields warnings for the deals whose instruments lie far beyond the quoted expiries or tenors."""
        kinds = [series.vols for series in instruments.strategy.series]
        for kind in dict.fromkeys(kinds):
            lattice = next(iter(self.market.vols[self.batch.index][kind].lattices.values()))
            reads_it = (np.array(kinds) == kind)[instruments.series]
            for name, pillars, axis in zip(lattice.names, instruments.fit.pillars, lattice.axes, strict=True):
                if name != "offset":
                    is_far = instruments.deals.any(reads_it & (pillars > axis[-1] + FAR_YEARS))
                    last_vol = f"the last vol ({axis[-1]:.3g} years)"
                    text = f"a calibration {name} is over a year past {last_vol}, which is extended flat"
                    yield Note(self.batch.rows[is_far], text, fatal=False)


def least_reported_error(tolerance_bp: float) -> float:
    """Returns the estimated grid error, per unit of notional, above which a deal gets a warning."""
    return max(1e-4 * tolerance_bp, _PROMISED_ERROR)


def _dated_note(rows: Rows, days: Days, text: str, fatal: bool) -> Note:
    """Returns a note on each distinct row, with that row's first dates in place of the `{}` in the text."""
    if not len(rows):
        return Note([], [], fatal=fatal)
    shown = pl.col("day").cast(pl.Date).cast(pl.String).head(_DATES_SHOWN).str.join(", ")
    later = pl.format(" and {} later dates", pl.len() - _DATES_SHOWN)
    sentence = pl.format(text, shown + pl.when(pl.len() > _DATES_SHOWN).then(later).otherwise(pl.lit("")))
    by_row = pl.DataFrame({"row": rows, "day": days}).unique().sort("day").group_by("row").agg(text=sentence)
    return Note(by_row["row"].to_numpy(), by_row["text"].to_list(), fatal=fatal)
