"""The exposure of a book: netting sets are simulated a few at a time, and then differentiated in one reverse pass."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm._programs import call
from jaxlgm.book.book import Book
from jaxlgm.book.runner import Progress, measure_book
from jaxlgm.dates.days import add_months
from jaxlgm.market.curves import DAYS_PER_YEAR
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.exposure import netting
from jaxlgm.measures.exposure.adjustment_risks import AdjustmentRisks
from jaxlgm.measures.exposure.engine import Plan, SetValues
from jaxlgm.measures.exposure.netting import Adjustment, Netting
from jaxlgm.measures.exposure.netting_sets import ModelChooser, NettingSet
from jaxlgm.measures.exposure.path_sums import NettedValues, WeightedSums
from jaxlgm.measures.exposure.paths import DailyModel, Sampling, deflators, forget_normals, model_days
from jaxlgm.measures.exposure.shared_models import SharedModel
from jaxlgm.pricing.payoffs import NO_HAZARD

# The usual dates, in months: every one for a year, every third to ten years, every sixth to thirty, and then yearly.
_USUAL_MONTHS = np.r_[0:12, 12:120:3, 120:360:6, 360:1300:12]

_MOST_VALUES = 1 << 23  # of the sets that are simulated together, on all dates and paths; 64 MB, and a few copies
_LATEST_PAYMENT_DAYS = 45  # after a deal's unadjusted end, which allows for its roll and the longest payment lag
_LONGEST_GAP_DAYS = 372  # between dates, for a CVA: a year, and a week for dates that were rolled
_SIGNS = {"cva": 1.0, "dva": -1.0}


class Request(NamedTuple):
    """What a user asks of an exposure run."""

    days: Int[ndarray, "dates"] | None  # from today, rising and positive; None for the usual ones
    sampling: Sampling
    quantile: float
    own_credit: str | None  # an issuer of the market
    with_shares: bool  # also find each deal's share of the adjustments
    with_risks: bool  # and their risks


@dataclass(frozen=True, eq=False)
class _Scene:
    """What all the sets of one model and one currency share."""

    model: SharedModel
    daily: DailyModel
    index: str  # whose discount curve is the currency's
    profile_days: Int[ndarray, "dates"]
    days: Int[ndarray, "days"]  # those, and the days of their margin calls
    deflators: Float[ndarray, "days paths"]
    discounts: Float[ndarray, "days"]


class ExposureRun:
    """Fills in the results of some netting sets. Those of each deal are in its attributes."""

    def __init__(
        self, book: Book, market: MarketData, request: Request, notes: list[Note], ids: Sequence[str | None]
    ) -> None:
        self._book = book
        self._market = market
        self._request = request
        self._notes = notes
        self._ids = ids
        self.model_npv = np.full(len(book), np.nan)
        self.shares = {name: np.full(len(book), np.nan) for name in _SIGNS}
        self.risks = AdjustmentRisks(market, book.model)

    def run(self, sets: Sequence[NettingSet], progress: Progress | None) -> None:
        """Simulates every set that has no error yet."""
        chooser = ModelChooser(self._book, self._market)
        alike: dict[tuple[SharedModel, str | None], list[NettingSet]] = defaultdict(list)
        for one in sets:
            one.fail_for_deals(self._notes, self._ids)
            if not one.error:
                chooser.choose(one)
            if not one.error and one.model:
                alike[one.model, one.currency].append(one)
        try:
            done = 0
            for (model, _), members in alike.items():
                for deals in self._run_alike(model, chooser.main_index(members), members):
                    done += deals
                    if progress:
                        progress(done / len(self._book))
        finally:
            forget_normals()

    def _run_alike(self, model: SharedModel, index: str, sets: list[NettingSet]) -> Iterator[int]:
        """Simulates the sets of one model and one currency, and yields the number of deals in each group of them."""
        try:
            scene = self._scene(model, index, sets)
        except InputError as error:
            for one in sets:
                one.error = str(error)
            return
        at_once = max(1, _MOST_VALUES // scene.deflators.size)
        for first in range(0, len(sets), at_once):
            group = sets[first : first + at_once]
            self._run_group(scene, group)
            yield sum(len(one.rows) for one in group)
        self.risks.add_through_model(model)

    def _last_day(self, one: NettingSet) -> int:
        """Returns a day by which a set has paid all and had its collateral back."""
        last_end = int(self._book.terms.swap.end[one.rows].max()) - self._market.today
        return max(last_end, 0) + one.agreement.margin_days

    def _scene(self, model: SharedModel, index: str, sets: list[NettingSet]) -> _Scene:
        today = self._market.today
        last_day = max(map(self._last_day, sets)) + _LATEST_PAYMENT_DAYS
        if self._request.days is None:
            usual = add_months(np.full(len(_USUAL_MONTHS), today), _USUAL_MONTHS) - today
            profile_days = usual[: np.searchsorted(usual, last_day) + 1]
        else:
            profile_days = np.append(0, self._request.days)
        lags = np.unique([0, *(one.agreement.margin_days for one in sets)])
        days = np.unique(np.maximum(profile_days - lags[:, None], 0))

        daily = model.daily(model_days(max(last_day, days[-1])))
        sampling = self._request.sampling
        by_block = [call(deflators, daily, sampling.normals(block, len(daily.H)), days) for block in sampling.blocks]
        discounts = np.exp(self._market.curve_pair(index).discounting.log_discount_on_host(days / DAYS_PER_YEAR))
        return _Scene(model, daily, index, profile_days, days, sampling.joined(by_block), discounts)

    def _book_of(self, sets: Sequence[NettingSet]) -> Book:
        is_member = np.zeros(len(self._book), bool)
        for one in sets:
            is_member[one.rows] = not one.error
        return replace(self._book, usable=is_member)

    def _run_group(self, scene: _Scene, sets: list[NettingSet]) -> None:
        request = self._request
        set_of_deal = np.zeros(len(self._book), np.int64)
        for place, one in enumerate(sets):
            set_of_deal[one.rows] = place
        plan = Plan(scene.daily, request.sampling, scene.days, set_of_deal, len(sets))
        prices, values = measure_book(NettedValues(plan), self._book_of(sets), self._market, self._notes)

        weights: dict[str, tuple[SetValues, SetValues]] = {}
        for place, one in enumerate(sets):
            one.fail_for_deals(self._notes, self._ids)
            if not one.error and not np.isfinite(values[place]).all():
                one.error = "its model gives no finite value on some path; check its vol and mean reversion"
            if one.error:
                continue
            self.model_npv[one.rows] = prices.npv[one.rows]
            for name, found in self._net(scene, one, values[place]).items():
                self.shares[name][one.rows] = 0
                by_value, share_weights = weights.setdefault(name, (np.zeros_like(values), np.zeros_like(values)))
                by_value[place] = found.by_values
                share_weights[place] = found.share_weights
        if weights and request.with_shares:
            measure = WeightedSums(plan, list(weights.values()), request.with_risks)
            _, sums = measure_book(measure, self._book_of(sets), self._market, notes=[])
            for name, found_sum in zip(weights, sums, strict=True):
                self.shares[name] += found_sum.shares
                if request.with_risks:
                    self.risks.add_through_values(name, self._market.indices[scene.index].currency, found_sum)

    def _net(self, scene: _Scene, one: NettingSet, values: Float[ndarray, "days paths"]) -> dict[str, Adjustment]:
        """Gives a set its profile and its adjustments, and returns the slopes of those."""
        agreement = one.agreement
        thresholds = np.array([agreement.threshold, agreement.own_threshold])
        now = np.searchsorted(scene.days, scene.profile_days)
        lagged = np.searchsorted(scene.days, np.maximum(scene.profile_days - agreement.margin_days, 0))
        terms = Netting(
            times=scene.profile_days / DAYS_PER_YEAR,
            now=now,
            lagged=lagged,
            discounts=scene.discounts[lagged],
            posts=1.0 * np.isfinite(thresholds),
            thresholds=np.nan_to_num(thresholds, posinf=0),
        )
        found = self._adjustments(scene, one, terms, values)
        if one.error:
            return {}

        is_usual = self._request.days is None
        shown = slice(np.searchsorted(scene.profile_days, self._last_day(one), "right") + 1 if is_usual else None)
        exposures = call(Netting.exposures, terms, values, scene.deflators)[shown]
        discounts = (scene.discounts[:, None] * scene.deflators)[now[shown]]
        one.days = scene.profile_days[shown]
        one.profile = netting.profile(exposures, discounts, self._request.quantile)
        if found and scene.profile_days[-1] < self._last_day(one):
            one.warnings.append("its adjustments leave out any default after the last date")
        gaps = np.diff(scene.profile_days)[scene.profile_days[:-1] < self._last_day(one)]
        if found and gaps.max(initial=0) > _LONGEST_GAP_DAYS:
            one.warnings.append("its adjustments are rough, since some of the dates are over a year apart")
        for name, own in found.items():
            one.adjustments[name] = float(own.by_path.mean()), float(netting.standard_error(np.asarray(own.by_path)))
            if self._request.with_risks:
                by_model = self._through_deflators(scene, own) if thresholds[np.isfinite(thresholds)].any() else None
                self.risks.add_direct(name, scene.index, self._issuers(one)[name], own, by_model)
        return found

    def _issuers(self, one: NettingSet) -> dict[str, str]:
        """Returns the party whose default each of a set's adjustments is for."""
        parties = {"cva": one.agreement.counterparty, "dva": self._request.own_credit}
        return {name: issuer for name, issuer in parties.items() if issuer}

    def _adjustments(self, scene: _Scene, one: NettingSet, terms: Netting, values: ndarray) -> dict[str, Adjustment]:
        discounting = self._market.curve_pair(scene.index).discounting
        found = {}
        for name, issuer in self._issuers(one).items():
            quotes = self._market.issuers[issuer]
            if quotes.currency not in (None, one.currency):
                one.warnings.append(f"the credit of {issuer} is quoted in {quotes.currency}, and is used as it is")
            inputs = (np.float64(_SIGNS[name]), quotes.credit, discounting, scene.days / DAYS_PER_YEAR)
            found[name] = call(netting.adjustment, terms, *inputs, values, scene.deflators)
            if not found[name].is_valid:
                one.error = f"{issuer}: {NO_HAZARD}"
        return found

    def _through_deflators(self, scene: _Scene, found: Adjustment) -> DailyModel:
        """Returns the slopes in the model that pass through the discounting of a threshold."""
        sampling = self._request.sampling
        by_block = [
            call(
                _deflator_slopes,
                scene.daily,
                sampling.normals(block, len(scene.daily.H)),
                scene.days,
                sampling.of_block(np.asarray(found.by_deflators), block),
            )
            for block in sampling.blocks
        ]
        return jax.tree.map(lambda *parts: np.sum(parts, 0), *by_block)


def _deflator_slopes(model: DailyModel, normals: jax.Array, days: jax.Array, by_deflators: jax.Array) -> DailyModel:
    return jax.grad(lambda model: (deflators(model, normals, days) * by_deflators).sum())(model)
