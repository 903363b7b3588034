"""Bonds as a product: their conventions, and the engine that each one goes to."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags
from jaxlgm.calibration.strategy import HULL_WHITE, Amortizer
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists, in_lists
from jaxlgm.dates.schedules import LegConvention, dates_from_first
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.grouping import groups, take
from jaxlgm.engines.moments.engine import lay_out_on_moments
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Issuers, Options, Part, Resolver
from jaxlgm.legs.swaps import expiry_times
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.market.credit import RISKLESS, issuer_places
from jaxlgm.market.market_data import NOT_IN_MARKET
from jaxlgm.parsers.conventions import LegConventions, overridden_leg
from jaxlgm.products.bonds import columns
from jaxlgm.products.bonds.columns import BULLET_BOND, CALLABLE_BOND, ISSUER, PUTTABLE_BOND
from jaxlgm.products.bonds.listed_bonds import ListedBonds
from jaxlgm.products.bonds.payments import BondLegs
from jaxlgm.products.bonds.payoff import BondPayoff
from jaxlgm.products.bonds.quoted_figures import BondQuotes
from jaxlgm.products.bonds.rights import OrdinaryCall, Rights, bond_rights, first_ordinary_calls
from jaxlgm.products.bonds.settlement import Settlement
from jaxlgm.products.bonds.two_factor_claim import POINTS_ACROSS, POINTS_ACROSS_TO_MAKE_WHOLE, Puts
from jaxlgm.products.swaps.american_dates import CALLS_A_YEAR, WEEKLY

_ANNUAL_CURRENCIES = ("EUR", "CHF")  # by their markets' custom; other bonds pay twice a year
# The days between the dates that stand for daily rights on flows, where the work grows with the square of their number.
_STEP_ON_FLOWS = 4 * WEEKLY


@dataclass(frozen=True)
class Bonds(Product):
    """The fixed leg is the bond. It is valued together with its option, since both depend on the issuer's survival."""

    variants = (BULLET_BOND, CALLABLE_BOND, PUTTABLE_BOND)
    has_side = False
    has_americans = True
    missing_leg = "floating"
    refused_columns = ("fee", "spread", "float_spreads", "float_notionals", "notification_dates")
    ignored_columns = ("fee_dates", "settlement")
    suits_moments = True

    # What its deals have in common, once they are split.
    is_american: bool = False
    has_daily_puts: bool = False
    has_calls_and_puts: bool = False
    makes_whole: bool = False

    def leg_conventions(self, index: Index, given: Mapping[str, object]) -> LegConventions:
        """By default a bond accrues 30/360 between unadjusted dates."""
        months = 12 if index.currency in _ANNUAL_CURRENCIES else 6
        standard = LegConvention(months, DayCount.THIRTY_360, index.calendar, roll=Roll.UNADJUSTED)
        leg = overridden_leg(standard, "fixed_", given)
        return LegConventions(fixed=leg, floating=leg)

    def check(self, rows: DealRows) -> None:
        columns.check_bonds(rows)

    def own_dates(self, rows: DealRows) -> tuple[SwapTerms, CallTerms]:
        """A first coupon date sets the coupons' dates, and the first date of a call price is the default first call.

        Make-whole calls come before that date.
        """
        price_dates = rows.product[columns.CALL_PRICE_DATES]
        is_dated = rows.is_mine & (price_dates.counts > 0) & ~columns.makes_whole(rows.product)
        first_priced = np.maximum(price_dates.first_or(rows.swap.start), rows.swap.start)
        first_call = np.where(is_dated & ~rows.cells.given("first_call"), first_priced, rows.calls.first_call)
        return _with_first_coupons(rows), rows.calls._replace(first_call=first_call)

    def split(self, rows: DealRows) -> Iterator[tuple[Product, DealFlags]]:
        is_callable = rows.product.is_variant(CALLABLE_BOND)
        has_put_dates = columns.has_put_dates(rows)
        is_american = rows.is_american & (is_callable | ~has_put_dates)
        has_daily_puts = has_put_dates & rows.product[columns.PUT_EXERCISE]
        makes_whole = columns.makes_whole(rows.product)
        flags = np.column_stack([is_american, has_daily_puts, is_callable & has_put_dates, makes_whole])
        mine = np.flatnonzero(rows.is_mine)
        for members in groups(*flags[mine].T):
            row = mine[members[0]]
            product = DailyBonds if is_american[row] or has_daily_puts[row] else Bonds
            yield product(*flags[row].tolist()), np.isin(np.arange(len(flags)), mine[members])

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms.product
        issuers = _issuers(resolver)
        has_spread_vol = issuers.credit.volatility != 0
        is_on_moments = ~has_spread_vol & resolver.by_moments & (not self._needs_flows)
        daily_step = np.where(is_on_moments, WEEKLY, _STEP_ON_FLOWS)
        rights = bond_rights(resolver, self.is_american, self.has_daily_puts, daily_step)

        legs = BondLegs(resolver.swaps, terms[columns.REDEMPTION], terms[columns.OAS])
        ordinary = first_ordinary_calls(resolver)
        settlement = Settlement.of(legs, rights, _settlement_days(resolver, rights), ordinary.day)
        quotes = BondQuotes(settlement, issuers, legs.oas, terms[columns.MARKET_PRICE])
        bond = self._payoff(resolver, legs, rights, ordinary, with_recoveries=bool(issuers.place.any()))
        options = Options(
            signs=-resolver.terms.option_sign * bond.direction,  # whoever holds a callable bond has sold its call
            calls=rights.dates,
            chooser=replace(resolver.chooser(rights.dates), wanted=rights.is_pillar),
            strategy=replace(resolver.strategy, amortizer=Amortizer.NONE),
            payoff=bond,
            delivers_swap=False,
            issuers=issuers,
        )
        parts = itertools.chain(
            _on_moments(resolver, model, replace(options, signs=options.signs * is_on_moments), bond, issuers),
            self._on_flows(resolver, model, replace(options, signs=options.signs * ~is_on_moments), has_spread_vol),
            _bullets(resolver, model, options, legs, issuers),
        )
        for part in parts:
            yield replace(part, extra=quotes)

    @property
    def _needs_flows(self) -> bool:
        """Whether an exercise is more than one party's choice of fixed flows, which is all that moments can price."""
        return self.has_calls_and_puts or self.makes_whole

    def _payoff(
        self, resolver: Resolver, legs: BondLegs, rights: Rights, ordinary: OrdinaryCall, with_recoveries: bool
    ) -> BondPayoff:
        dates = rights.dates
        has_call = ~np.isnan(rights.call_price)
        prices = np.where(has_call, rights.call_price, rights.put_price)
        puts = None
        if self.has_calls_and_puts:
            has_put = ~np.isnan(rights.put_price)
            at_put, at_either = (legs.dirty_amounts(dates, own) for own in (np.fmin(rights.put_price, prices), prices))
            ratio = np.divide(at_put, at_either, out=np.ones(len(prices)), where=at_either != 0)
            puts = in_lists("calls", dates.rows, Puts(has_call.astype(float), has_put.astype(float), ratio))
        make_whole = None
        if self.makes_whole:
            spread = resolver.terms.product[columns.MAKE_WHOLE_SPREAD]
            make_whole = legs.make_whole(dates, spread, ordinary.day, ordinary.price)
        payments = legs.payments(dates, with_recoveries)
        return BondPayoff(
            count=cast(Lists, payments).rows.counts,
            payments=payments,
            redemptions=legs.redemptions(dates, prices),
            direction=np.abs(rights.direction) if self.has_calls_and_puts else rights.direction,
            spread=np.zeros(dates.rows.lists),
            extrapolation=rights.extrapolation,
            puts=puts,
            make_whole=make_whole,
            points_across=POINTS_ACROSS_TO_MAKE_WHOLE if self.makes_whole else POINTS_ACROSS,
        )

    def _on_flows(
        self, resolver: Resolver, model: Model, options: Options, has_spread_vol: DealFlags
    ) -> Iterator[Part]:
        """Yields the parts for the bonds with rights that are not on moments.

        An ordinary one is here for its second factor, or for a slower method that can afford it. Any other drops that
        factor if it can.
        """
        has_one_factor = ~has_spread_vol & (self != Bonds())
        on_one_axis = replace(cast(BondPayoff, options.payoff), points_across=1)
        yield from model.lay_out(resolver, replace(options, signs=options.signs * has_one_factor, payoff=on_one_axis))
        yield from model.lay_out(resolver, replace(options, signs=options.signs * ~has_one_factor))


@dataclass(frozen=True)
class DailyBonds(Bonds):
    """Bonds that can be called or put on every business day of some span."""

    calls_a_year = CALLS_A_YEAR
    is_heavy = True


def _with_first_coupons(rows: DealRows) -> SwapTerms:
    """Returns the swaps of a table, with listed dates for the bonds that give their first coupon's."""
    swap = rows.swap
    first = rows.product[columns.FIRST_COUPON_DATE]
    deals = np.flatnonzero(rows.is_mine & (first > swap.start) & (first <= swap.end))
    none = StepLists(np.zeros(0, np.int64), *np.zeros((2, len(first)), np.int64))
    for members in groups(rows.convention[deals]):
        alike = deals[members]
        own = dates_from_first(first[alike], swap.end[alike], rows.conventions[rows.convention[alike[0]]].fixed)
        place = np.minimum(np.searchsorted(alike, np.arange(len(first))), len(alike) - 1)
        is_alike = alike[place] == np.arange(len(first))
        listed = StepLists(own.values, own.first[place], own.counts[place])
        swap = swap._replace(
            fixed_dates=(swap.fixed_dates or none).replaced(is_alike, listed),
            float_dates=(swap.float_dates or none).replaced(is_alike, listed),
        )
    return swap


def _settlement_days(resolver: Resolver, rights: Rights) -> Days:
    """Returns each bond's settlement date, which is no earlier than today and is before its end if that is to come."""
    terms = resolver.terms
    today = resolver.market.today
    lag = terms.product[columns.SETTLEMENT_LAG]
    by_lag = np.where(lag > 0, resolver.conventions.fixed.calendar.advance(np.full(len(lag), today), lag), today)
    given = terms.product[columns.SETTLEMENT_DATE]
    days = np.maximum(np.minimum(np.where(given < 0, by_lag, given), terms.swap.end - 1), today)
    dates = rights.dates
    text = "it can be redeemed before its settlement date, and its prices per 100 include that chance"
    resolver.warn(dates.rows.any(dates.effective < days[dates.rows.owner]), text)
    return days


def _on_moments(
    resolver: Resolver, model: Model, options: Options, bond: BondPayoff, issuers: Issuers
) -> Iterator[Part]:
    """Yields the part for some bonds whose rights are one party's, and whose spreads have no vol."""
    if options.signs.any():
        expiry = expiry_times(resolver.swaps.today, options.calls.notification)
        listed = ListedBonds.of(bond, expiry, issuers.credit)
        yield lay_out_on_moments(resolver, model, options, listed, bond.extrapolation)


def _bullets(resolver: Resolver, model: Model, options: Options, legs: BondLegs, issuers: Issuers) -> Iterator[Part]:
    """Yields the parts for the bonds with no right left. One needs a vol of rates only if it is correlated."""
    bond = cast(BondPayoff, options.payoff)
    signs = resolver.terms.option_sign * (bond.direction == 0) * (bond.count > 0)
    if not signs.any():
        return
    chooser = resolver.chooser_on_fixings()
    redemptions = legs.redemptions(chooser.calls, np.ones(len(chooser.calls.effective)))
    bond = replace(
        bond, redemptions=redemptions, extrapolation=None, puts=None, make_whole=None, points_across=POINTS_ACROSS
    )
    bullets = replace(options, calls=chooser.calls, chooser=chooser, payoff=bond)
    is_correlated = issuers.credit.correlation * issuers.credit.volatility != 0
    yield from model.lay_out(resolver, replace(bullets, signs=signs * is_correlated))
    yield from model.lay_out(resolver, replace(bullets, signs=signs * ~is_correlated, strategy=HULL_WHITE))


def _issuers(resolver: Resolver) -> Issuers:
    """Returns each bond's issuer. A bond fails if the market lacks its issuer, or quotes it in another currency."""
    names = resolver.terms.product[ISSUER]
    places = issuer_places(names, resolver.market.issuers)
    unknown = np.flatnonzero(places < 0)
    causes = [
        resolver.market.why_lacking("credit", name) or f"{NOT_IN_MARKET} [credit.{name}]" for name in names[unknown]
    ]
    resolver.notes.append(Note(unknown, causes, ISSUER.name))
    places = np.maximum(places, 0)

    quoted = [RISKLESS, *resolver.market.issuers.values()]
    currency = resolver.conventions.index.currency
    is_foreign = np.array([issuer.currency not in (None, currency) for issuer in quoted])
    foreign = np.flatnonzero(is_foreign[places])
    causes = [f"{name} is quoted in another currency" for name in names[foreign]]
    resolver.notes.append(Note(foreign, causes, ISSUER.name))
    credits = jax.tree.map(lambda *by_issuer: np.array(by_issuer), *(issuer.credit for issuer in quoted))
    return Issuers(places, take(credits, places))
