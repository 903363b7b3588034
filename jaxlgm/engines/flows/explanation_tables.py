"""The tables that explain a padded batch of options."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.devices.grouping import Rows
from jaxlgm.interfaces.slopes import FittedInstruments
from jaxlgm.interfaces.valuation import EXPLANATION_TABLES, days_of
from jaxlgm.legs.exercise import Option
from jaxlgm.market.market_data import MarketData
from jaxlgm.pricing.coupons import CouponFigures, ObservedPayoff
from jaxlgm.pricing.description import Description
from jaxlgm.pricing.payoffs import Deal

_LEAST_WEIGHT = 1e-300  # so that a period with no notional still has a mean of its readings


@dataclass(frozen=True)
class ExplanationTables:
    """Turns what the programs found for one batch into rows, without the padding."""

    rows: Rows
    weights: PerDeal
    deals: Deal
    strategy: Strategy
    market: MarketData

    def of(
        self,
        description: Description,
        europeans: Float[ndarray, "deals calls"] | None,
        instruments: FittedInstruments | None,
    ) -> dict[str, pl.DataFrame]:
        """Returns those of the `EXPLANATION_TABLES` that apply."""
        option = self.deals.option
        is_call = is_real_call(option)
        notification = days_of(option.calls.expiry, self.market)
        tables = {}
        if description.exercise is not None and europeans is not None:
            calls = {
                "notification_date": notification,
                "call_date": days_of(option.strip.entries.floating.start, self.market),
                "european": self.weights[:, None] * europeans,
                **description.exercise._asdict(),
            }
            tables["calls"] = _typed("calls", self._unpadded(calls, is_call))
        if self._has_model:
            model = {"date": notification, **description.model._asdict()}
            tables["model"] = _typed("model", self._unpadded(model, is_call))
        if instruments:
            tables["instruments"] = _typed("instruments", self._instruments(instruments))
        if description.coupons is not None and isinstance(self.deals.payoff, ObservedPayoff):
            tables["coupons"] = _typed("coupons", self._coupons(self.deals.payoff, description.coupons))
        return tables

    @property
    def _has_model(self) -> bool:
        """With adjusters and nothing to fit, the market's vols do all, and the model means nothing."""
        return bool(self.strategy.series) or not self.strategy.adjusted

    def _unpadded(self, columns: Mapping[str, ndarray], is_real: Bool[ndarray, "deals items"]) -> pl.DataFrame:
        deal, _ = np.nonzero(is_real)
        return pl.DataFrame({"row": self.rows[deal], **{name: column[is_real] for name, column in columns.items()}})

    def _instruments(self, instruments: FittedInstruments) -> pl.DataFrame:
        fit = instruments.fit
        return pl.DataFrame({
            "row": self.rows[instruments.deals.owner],
            "series": instruments.series_names(),
            "expiry": days_of(fit.pillars.expiry, self.market),
            "tenor": fit.pillars.tenor,
            "forward": fit.quotes.forward,
            "strike": fit.quotes.strike,
            "market_vol": fit.market_vol,
            "model_vol": fit.model_vol,
            "error_bp": 1e4 * (fit.model_vol - fit.market_vol),
            "held_level": fit.held_level,
            "strike_limited": fit.quotes.limited,
        })  # fmt: skip

    def _coupons(self, payoff: ObservedPayoff, figures: CouponFigures) -> pl.DataFrame:
        """The readings of one period are averaged. A vol is over the time for which a caplet's acts."""
        observed = payoff.observations
        time = np.where(observed.variance_time > 0, observed.variance_time, np.nan)
        model_variance = np.asarray(figures.model_variance) if self._has_model else np.full_like(time, np.nan)
        averaged = {
            "forward": np.asarray(figures.forward),
            "expected_rate": np.asarray(figures.expected_rate),
            "model_vol": np.sqrt(model_variance / time),
            "first_vol": np.sqrt(figures.variances[..., 0] / time),
            "second_vol": np.sqrt(figures.variances[..., 1] / time),
        }
        signs = self.weights * payoff.coupon_signs()
        others = {
            "end": days_of(observed.period_end, self.market),
            "value": signs[:, None] * figures.annuity * figures.expected_rate,
            "weight": observed.weight + _LEAST_WEIGHT,
        }
        is_reading = np.arange(observed.pay.shape[1]) < payoff.count[:, None]
        readings = self._unpadded(averaged | others, is_reading).fill_nan(None)

        weight = pl.col("weight")
        means = {
            name: (pl.col(name) * weight).sum() / weight.filter(pl.col(name).is_not_null()).sum() for name in averaged
        }
        return readings.group_by("row", "end", maintain_order=True).agg(value=pl.sum("value"), **means)


def is_real_call(option: Option) -> Bool[ndarray, "deals calls"]:
    """Returns which calls of a padded batch are not padding."""
    return np.arange(option.calls.expiry.shape[1]) < option.count[:, None]


def _typed(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """Returns a table with the columns and types of its schema, and null in place of NaN."""
    schema = EXPLANATION_TABLES[name]
    return table.select(schema.names()).cast(schema).fill_nan(None)
