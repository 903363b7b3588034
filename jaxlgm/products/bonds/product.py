"""The columns of bonds, and the engine that each one goes to."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np

from jaxlgm._errors import Note
from jaxlgm.calibration.strategy import HULL_WHITE, Amortizer
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.devices.grouping import take
from jaxlgm.engines.moments.engine import lay_out_on_moments
from jaxlgm.interfaces.columns import Choice, Elsewhere, Number, NumberList, Variant, between
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import NOT_IN_MARKET, Issuers, Options, Part, Resolver
from jaxlgm.legs.swaps import expiry_times
from jaxlgm.market.credit import RISKLESS, issuer_places
from jaxlgm.parsers.conventions import LegConventions, overridden_leg
from jaxlgm.products.bonds.listed_bonds import ListedBonds
from jaxlgm.products.bonds.payments import bond_payments, bond_redemptions, outstanding_today
from jaxlgm.products.bonds.quoted_figures import BondQuotes
from jaxlgm.products.bonds.two_factor_claim import BondPayoff

_PER_HUNDRED = -2  # as a power of ten
_NOT_A_PRICE = "{} is not a price per 100, such as 101.5"
_HIGHEST_PRICE = 10  # times par. The lowest prices below are above that of par written as 1.
_ANNUAL_CURRENCIES = ("EUR", "CHF")  # by their markets' custom; other bonds pay twice a year

ISSUER = Choice(
    "issuer",
    "a `[credit.ISSUER]` of the market (none: no credit risk)",
    parser=str,
    default="",
    elsewhere=Elsewhere.LABEL,
)
CALL_PRICE = NumberList(
    "call_price",
    "clean, per 100, of a call or a put; or a list, one per call, past ones included (100)",
    default=1.0,
    unit=_PER_HUNDRED,
    limits=(between(0.05, _HIGHEST_PRICE, _NOT_A_PRICE),),
)
MARKET_PRICE = Number(
    "market_price",
    "clean, per 100, for the option-adjusted spread",
    unit=_PER_HUNDRED,
    limits=(between(0.02, _HIGHEST_PRICE, _NOT_A_PRICE),),
    elsewhere=Elsewhere.REMARK,
)

BULLET_BOND = Variant("bond", "a bond with no option", optional=(ISSUER, MARKET_PRICE))
CALLABLE_BOND = Variant(
    "callable_bond", "the issuer may redeem it", has_calls=True, optional=(ISSUER, MARKET_PRICE, CALL_PRICE)
)
PUTTABLE_BOND = replace(CALLABLE_BOND, name="puttable_bond", meaning="the holder may", aliases=("putable bond",))


@dataclass(frozen=True)
class Bonds(Product):
    """The fixed leg is the bond. It is valued together with its option, since both depend on the issuer's survival."""

    variants = (BULLET_BOND, CALLABLE_BOND, PUTTABLE_BOND)
    has_side = False
    missing_leg = "floating"
    refused_columns = ("fee", "spread", "float_spreads", "float_notionals", "notification_dates")
    ignored_columns = ("fee_dates", "settlement")
    suits_moments = True

    def leg_conventions(self, index: Index, given: Mapping[str, object]) -> LegConventions:
        """By default a bond accrues 30/360 between unadjusted dates."""
        months = 12 if index.currency in _ANNUAL_CURRENCIES else 6
        standard = LegConvention(months, DayCount.THIRTY_360, index.calendar, roll=Roll.UNADJUSTED)
        leg = overridden_leg(standard, "fixed_", given)
        return LegConventions(fixed=leg, floating=leg)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms.product
        direction = terms.is_variant(CALLABLE_BOND) * 1.0 - terms.is_variant(PUTTABLE_BOND)
        calls = resolver.calls(direction != 0)
        has_calls = calls.rows.counts > 0
        issuers = _issuers(resolver)
        swaps = resolver.swaps
        quotes = BondQuotes(*outstanding_today(swaps), market_price=terms[MARKET_PRICE])

        payments = bond_payments(swaps, calls, with_recoveries=bool(issuers.place.any()))
        bond = BondPayoff(
            count=cast(Lists, payments).rows.counts,
            payments=payments,
            redemptions=bond_redemptions(swaps, calls, terms[CALL_PRICE]),
            direction=direction * has_calls,
            spread=np.zeros(len(direction)),
        )
        options = Options(
            signs=-resolver.terms.option_sign * bond.direction,  # whoever holds a callable bond has sold its call
            calls=calls,
            chooser=resolver.chooser(calls),
            strategy=replace(resolver.strategy, amortizer=Amortizer.NONE),
            payoff=bond,
            delivers_swap=False,
            issuers=issuers,
        )
        parts = _with_options(resolver, model, options, bond, issuers)
        if not has_calls.all():
            parts = itertools.chain(parts, _bullets(resolver, model, options, bond, issuers))
        for part in parts:
            yield replace(part, extra=quotes)


def _with_options(
    resolver: Resolver, model: Model, options: Options, bond: BondPayoff, issuers: Issuers
) -> Iterator[Part]:
    """Yields the parts for the bonds that have calls or puts left.

    Only one whose spread has a vol needs two factors.
    """
    has_one_factor = resolver.by_moments & (issuers.credit.volatility == 0)
    on_moments = replace(options, signs=options.signs * has_one_factor)
    if on_moments.signs.any():
        expiry = expiry_times(resolver.swaps.today, options.calls.notification)
        yield lay_out_on_moments(resolver, model, on_moments, ListedBonds.of(bond, expiry, issuers.credit))
    yield from model.lay_out(resolver, replace(options, signs=options.signs * ~has_one_factor))


def _bullets(resolver: Resolver, model: Model, options: Options, bond: BondPayoff, issuers: Issuers) -> Iterator[Part]:
    """Yields the parts for the other bonds. One needs the rates' vol only if they are correlated with its spread."""
    chooser = resolver.chooser_on_fixings()
    redemptions = bond_redemptions(resolver.swaps, chooser.calls, resolver.terms.product[CALL_PRICE])
    signs = resolver.terms.option_sign * (bond.direction == 0) * (bond.count > 0)
    bullets = replace(options, calls=chooser.calls, chooser=chooser, payoff=replace(bond, redemptions=redemptions))
    is_correlated = issuers.credit.correlation * issuers.credit.volatility != 0
    yield from model.lay_out(resolver, replace(bullets, signs=signs * is_correlated))
    yield from model.lay_out(resolver, replace(bullets, signs=signs * ~is_correlated, strategy=HULL_WHITE))


def _issuers(resolver: Resolver) -> Issuers:
    """Returns each bond's issuer. A bond fails if the market lacks its issuer, or quotes it in another currency."""
    names = resolver.terms.product[ISSUER]
    places = issuer_places(names, resolver.market.issuers)
    unknown = np.flatnonzero(places < 0)
    resolver.notes.append(Note(unknown, [f"{NOT_IN_MARKET} [credit.{name}]" for name in names[unknown]], ISSUER.name))
    places = np.maximum(places, 0)

    quoted = [RISKLESS, *resolver.market.issuers.values()]
    currency = resolver.conventions.index.currency
    is_foreign = np.array([issuer.currency not in (None, currency) for issuer in quoted])
    foreign = np.flatnonzero(is_foreign[places])
    causes = [f"{name} is quoted in another currency" for name in names[foreign]]
    resolver.notes.append(Note(foreign, causes, ISSUER.name))
    credits = jax.tree.map(lambda *by_issuer: np.array(by_issuer), *(issuer.credit for issuer in quoted))
    return Issuers(places, take(credits, places))
