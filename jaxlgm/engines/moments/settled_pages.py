"""The calibration of a compiled book's options on moments: one loop over the pages of each batch."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.calibration.problem import normal_vols
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.devices.grouping import take
from jaxlgm.devices.pages import Stacked, opened
from jaxlgm.devices.snug import SnugPages
from jaxlgm.engines.moments.issuers import hazard_integrals
from jaxlgm.engines.moments.moment_deals import MomentDeals
from jaxlgm.engines.settled_deals import COMPILE_AGAIN, error, instrument_checks, is_quoted, positions_on
from jaxlgm.gaussian.state import hull_white_h
from jaxlgm.interfaces.settled import (
    Calibrations,
    DealItems,
    InstrumentColumns,
    ModelColumns,
    PointSlopes,
    Positions,
    Repricing,
    has_failed,
)
from jaxlgm.interfaces.valuation import Batch
from jaxlgm.market.credit import Credit
from jaxlgm.market.curves import Curves
from jaxlgm.market.market_data import Factors
from jaxlgm.numerics.lists import Slots
from jaxlgm.pricing.claims import EXTRAPOLATED_TOLERANCE
from jaxlgm.pricing.paged.exercises import Conditions
from jaxlgm.pricing.paged.page_derivatives import PRICED_SET, linearised_total
from jaxlgm.pricing.paged.page_payoffs import PagedOptions, PagePayoffs, page_payoffs
from jaxlgm.pricing.payoffs import NO_HAZARD, Check

Tables = Float[Array, "pages ROWS calls"]
PerDeal = Float[Array, "pages deals"]
Hazard = Float[Array, "*pages deals knots"] | None  # None but for bonds


class PageFigures(NamedTuple):
    """What the calibration gives before any rollback."""

    tables: Tables  # with zeros for the deals that have failed, which must not spoil their lanes
    held: PerDeal
    best_european: PerDeal
    reach: PerDeal
    checks: tuple[Check, ...]


class _Issuers(NamedTuple):
    """The distinct issuers of some bonds, and which is each one's."""

    credit: Credit
    of_deal: Int[AnyArray, "pages deals"]


@pytree
class SettledPages:
    """The pages of one batch."""

    positions: Positions
    pages: Stacked
    allowance: Float[AnyArray, "pages deals"]  # each deal's tolerance, as a multiple of the run's
    issuers: _Issuers | None
    rule: Strikes = static()

    @classmethod
    def of(cls, batch: Batch[MomentDeals], pages: SnugPages, rule: Strikes) -> "SettledPages":
        issuers = None
        if batch.deals.issuers is not None:
            _, first_deal, issuer = np.unique(batch.deals.issuers.place, return_index=True, return_inverse=True)
            issuers = _Issuers(take(batch.deals.issuers.credit, first_deal), pages.by_page(issuer))
        allowance = pages.by_page(np.where(batch.deals.is_extrapolated, EXTRAPOLATED_TOLERANCE, 1.0))
        return cls(positions_on(pages, batch), pages.stack, allowance, issuers, rule)

    def calibrated(self, repricing: Repricing) -> PageFigures:
        """Returns the figures of every page."""
        market = repricing.market(self.positions)
        hazard, has_hazard = self._hazards(market.curves)

        def of_page(inputs: tuple[Stacked, Array, Hazard]) -> PageFigures:
            page, rows, hazard = inputs
            options = opened(page)._replace(mean_reversion=repricing.point.mean_reversion[rows])
            payoffs = page_payoffs(self.rule, market, options, _conditions(jnp.zeros_like(rows), hazard))
            checks = _checks(options, payoffs)
            calls = options.exercises.call_slots
            return PageFigures(
                tables=jnp.where(calls.per_slot(has_failed(checks)), 0, payoffs.tables[PRICED_SET]),
                held=payoffs.held[PRICED_SET],
                best_european=_largest(calls, payoffs.calls.european),
                reach=_largest(calls, payoffs.calls.reach),
                checks=checks,
            )

        figures = lax.map(of_page, (self.pages, self.positions.rows, hazard))
        if has_hazard is None:
            return figures
        return figures._replace(checks=(*figures.checks, error(~has_hazard, NO_HAZARD)))

    def slopes(self, repricing: Repricing, is_priced: Bool[Array, "pages deals"], by_tables: Tables) -> PointSlopes:
        """Returns each deal's slopes, given those of its rollback in the tables."""
        curves = repricing.market(self.positions).curves
        hazard, _ = self._hazards(curves)

        def of_page(inputs: tuple[Stacked, Array, Array, Hazard, Array]) -> tuple[Factors, Array, Hazard]:
            page, rows, is_priced, hazard, by_table = inputs

            def total(factors: Factors, kappa: Array, hazard: Hazard) -> Float[Array, ""]:
                return linearised_total(*self._on_own_factors(repricing, page, factors, kappa, hazard), by_table)

            factors, kappa = repricing.each_deals_own(self.positions, rows, is_priced)
            return jax.grad(total, argnums=(0, 1, 2))(factors, kappa, hazard)

        by_factors, by_kappa, by_hazard = lax.map(
            of_page, (self.pages, self.positions.rows, is_priced, hazard, by_tables)
        )
        if self.issuers is not None:
            by_projection, by_discounting, *by_smiles = by_factors.curves
            by_discounting += self._through_survival(curves, by_hazard)
            by_factors = by_factors._replace(curves=(by_projection, by_discounting, *by_smiles))
        return PointSlopes(by_factors, by_kappa)

    def calibrations(self, repricing: Repricing, is_priced: Bool[Array, "book"]) -> Calibrations:
        """Returns each deal's model and instruments."""
        hazard, _ = self._hazards(repricing.market(self.positions).curves)

        @jax.checkpoint
        def of_page(inputs: tuple[Stacked, Array, Hazard]) -> Calibrations:
            page, rows, hazard = inputs
            factors, kappa = repricing.each_deals_own(self.positions, rows, is_priced[rows])
            options, payoffs = self._on_own_factors(repricing, page, factors, kappa, hazard)
            return _calibrations(rows, options, payoffs)

        return lax.map(of_page, (self.pages, self.positions.rows, hazard))

    def _on_own_factors(
        self, repricing: Repricing, page: Stacked, factors: Factors, kappa: Float[Array, "deals"], hazard: Hazard
    ) -> tuple[PagedOptions, PagePayoffs]:
        """Returns a page's options and their payoffs, with each deal on its own layer of the factors."""
        options = opened(page)._replace(mean_reversion=kappa)
        market = repricing.market(self.positions).with_factors(factors)
        conditions = _conditions(jnp.arange(len(kappa), dtype=jnp.int32), hazard)
        return options, page_payoffs(self.rule, market, options, conditions)

    def _hazards(self, curves: Curves) -> tuple[Hazard, Bool[Array, "pages deals"] | None]:
        """Returns the integrals of each deal's hazard rate, or zeros if they are not valid; and whether they are."""
        if self.issuers is None:
            return None, None
        integrals, is_valid = jax.vmap(partial(hazard_integrals, curves, jnp.int32(0)))(self.issuers.credit)
        return jnp.where(is_valid[:, None], integrals, 0)[self.issuers.of_deal], is_valid[self.issuers.of_deal]

    def _through_survival(self, curves: Curves, by_hazard: Hazard) -> Float[Array, "pages deals knots powers"]:
        """Returns what slopes in the hazard add to those in the discount curve, on which the CDS are valued."""
        assert self.issuers is not None and by_hazard is not None

        def integrals(coefficients: Array, credit: Credit) -> tuple[Array, Array]:
            moved = curves._replace(discounting=curves.discounting._replace(coefficients=coefficients))
            return hazard_integrals(moved, jnp.int32(0), credit)

        jacobian_of = jax.vmap(jax.jacrev(integrals, has_aux=True), (None, 0))
        jacobians, is_valid = jacobian_of(curves.discounting.coefficients, self.issuers.credit)
        jacobians = jnp.where(is_valid[:, None, None, None], jacobians, 0)
        return (by_hazard[..., None, None] * jacobians[self.issuers.of_deal]).sum(-3)


def _conditions(layer: Int[Array, "deals"], hazard: Hazard) -> Conditions:
    if hazard is None:
        return Conditions(layer)
    return Conditions(layer, hazard.T, spread=jnp.zeros(len(layer)))


def _largest(slots: Slots, per_slot: Float[Array, "slots"]) -> Float[Array, "deals"]:
    """Returns the largest of zero and each deal's figures."""
    return jnp.zeros(len(slots.first)).at[slots.owner].max(lax.stop_gradient(per_slot))


def _checks(options: PagedOptions, payoffs: PagePayoffs) -> tuple[Check, ...]:
    """Returns the checks on a page. A deal whose series cannot be trusted fails, since its flows are not at hand."""
    is_untrusted = options.exercises.call_slots.any(~payoffs.calls.is_trusted)
    checks: tuple[Check, ...] = ()
    if options.diagonal:
        assert payoffs.fit and payoffs.is_fitted is not None
        any_of_deal = options.diagonal.swaptions.slots.any
        checks = tuple(instrument_checks(any_of_deal, payoffs.fit.quotes, payoffs.fit.held_level))
        is_explained = any_of_deal(~is_quoted(payoffs.fit.quotes))
        is_untrusted = (is_untrusted | any_of_deal(~payoffs.is_fitted)) & ~is_explained
    return (*checks, error(is_untrusted, f"the series in the deal's moments has not converged; {COMPILE_AGAIN}"))


def _calibrations(rows: Int[Array, "deals"], options: PagedOptions, payoffs: PagePayoffs) -> Calibrations:
    """Returns the models and instruments of a page. On a page H′ is one at a deal's end, where it is exp(−κT) today."""
    calls = options.exercises.call_slots
    kappa = calls.per_slot(options.mean_reversion)
    zeta = payoffs.calls.zeta * jnp.exp(2 * kappa * calls.per_slot(payoffs.end))
    model = ModelColumns(payoffs.expiry, zeta, hull_white_h(kappa, payoffs.expiry))
    models = DealItems(calls.per_slot(rows), calls.position, calls.is_used, model)
    if not options.diagonal:
        return Calibrations(models, instruments=None)

    assert payoffs.fit
    pillars, quotes = payoffs.fit.pillars, payoffs.fit.quotes
    market_vol, fitted_vol = normal_vols(pillars, quotes, payoffs.fit.time_value)
    columns = InstrumentColumns(pillars.expiry, pillars.tenor, quotes.forward, quotes.strike, market_vol, fitted_vol)
    swaptions = options.diagonal.swaptions.slots
    return Calibrations(models, DealItems(swaptions.per_slot(rows), swaptions.position, swaptions.is_used, columns))
