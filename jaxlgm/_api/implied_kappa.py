"""The mean reversion that Bermudan quotes imply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from jaxtyping import Float
from msgspec import structs
from numpy import ndarray

from jaxlgm._api.inputs import Inputs, MarketLike, load, on_its_device
from jaxlgm._api.matrix_fits import knot_times
from jaxlgm._errors import InputError, failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.calibration.strategy import Given
from jaxlgm.dates.tenors import months_label
from jaxlgm.io.config import Config, ConfigLike, carried_columns, load_config
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.results.price_table import with_figures
from jaxlgm.measures.implied_kappa import KAPPA_RANGE, CallSchedules, call_schedules, kappa_curve, kappa_of_each_deal

_LEAST_MISS_BP = 0.01  # of notional; a quote within this, or within the run's tolerance, counts as matched


@dataclass(frozen=True)
class KappaFit:
    """The mean reversion that some quotes imply. A fit gives either a matrix or a curve.

    Attributes:
        deals: For each deal, `id`, `status` and `message` as `price` gives; its `maturity` and `non_call` period in
            years; its `kappa`; its quoted `price` and its `npv` at that κ; and their gap `error_bp`, of notional.
        kappa_matrix: κ by maturity and non-call period, for the setting of the same name.
        kappa_curve: κ up to each tenor, likewise.
    """

    deals: pl.DataFrame
    kappa_matrix: pl.DataFrame | None
    kappa_curve: dict[str, float] | None


@on_its_device
def implied_kappa(
    deals: DealsLike,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    coterminal: bool = False,
    knots: Sequence[str] | None = None,
) -> KappaFit:
    """Finds the κ at which Bermudans are worth their quotes.

    Args:
        deals: As for `price`, with each quote in a column `price`: an amount, signed as `npv` is.
        market: As for `price`.
        config: As for `price`.
        coterminal: Whether deals of one maturity share a κ(t). Otherwise each has a constant κ of its own.
        knots: The tenors up to each of which that κ(t) is constant. By default it changes at the non-call dates.

    Returns:
        Each deal's κ, with a matrix of them or with the shared curve.

    Raises:
        InputError: If nothing can run, or a co-terminal fit has several maturities or too few deals.

    Example:
        >>> deal = {"id": "a", "index": "USD-SOFR", "side": "payer", "notional": 1e7, "fixed_rate": 0.04}
        >>> deal |= {"start": "1Y", "end": "10Y"}
        >>> quote = jaxlgm.price([deal], "demo/market.toml", {"mean_reversion": 0.05})["npv"][0]
        >>> round(jaxlgm.implied_kappa([deal | {"price": quote}], "demo/market.toml").deals["kappa"][0], 4)
        0.05
    """
    if knots and not coterminal:
        raise InputError("knots are for a co-terminal fit")
    inputs = load(deals, market, _config_for_quotes(load_config(config), coterminal))
    quotes, schedules = _read_quotes(inputs, Given.KAPPA_CURVE if coterminal else Given.KAPPA)
    book = inputs.book.without_failed(inputs.notes)

    curve = None
    if coterminal:
        times = _coterminal_times(schedules, book.usable, knots)
        shared, fitted = kappa_curve(book, inputs.market, quotes, times)
        kappas = shared[np.minimum(np.searchsorted(times, schedules.non_call, side="right"), len(times) - 1)]
        curve = dict(zip(map(_tenor_label, times), shared.tolist(), strict=True))
    else:
        kappas, fitted = kappa_of_each_deal(book, inputs.market, quotes)

    inputs.notes.extend(fitted.notes)
    errors_bp = 1e4 * (fitted.prices.npv - quotes) / book.terms.size
    is_matched = np.abs(errors_bp) <= max(inputs.config.tolerance_bp, _LEAST_MISS_BP)
    cause = "no κ from {:.0%} to {:.0%} gives this price".format(*KAPPA_RANGE)
    inputs.reader.refuse(~is_matched & ~failed(inputs.notes, len(book)), "price", cause, fatal=not coterminal)
    figures = {
        "maturity": schedules.maturity,
        "non_call": schedules.non_call,
        "kappa": kappas,
        "price": quotes,
        "npv": fitted.prices.npv,
        "error_bp": errors_bp,
    }
    table = with_figures(inputs.table(fitted.prices), ["id", "status"], figures)
    return KappaFit(table, None if coterminal else _kappa_matrix(table.drop_nulls("kappa")), curve)


def _config_for_quotes(config: Config, coterminal: bool) -> Config:
    config = structs.replace(config, carry=(*carried_columns(config), "price"))  # it is read after the deals are
    if not coterminal:
        return config
    suffix = Given.KAPPA_CURVE.value
    any_curve = {1: 0}  # the fit replaces it
    return structs.replace(config, strategy=config.strategy.removesuffix(suffix) + suffix, kappa_curve=any_curve)


def _read_quotes(inputs: Inputs, given: Given) -> tuple[PerDeal, CallSchedules]:
    """Returns each deal's quote and its calls, and fails the deals that can imply nothing."""
    reader = inputs.reader
    book = inputs.book
    reader.require_columns(["price"])
    reader.require_values("price")
    quotes = reader.numbers("price")
    schedules = call_schedules(book, inputs.market, inputs.notes)

    has_calls = schedules.calls > 0
    reader.refuse(~has_calls & ~failed(inputs.notes, len(book)), None, "it has no call left, so it implies no κ")
    takes_kappa = book.by_kind(lambda kind: bool(kind.strategy.series) and kind.strategy.given == (given,))
    cause = f"its strategy must be one like diagonal{given.value}, with no hw_volatility"
    reader.refuse(has_calls & ~takes_kappa.astype(bool), None, cause)
    reader.refuse(schedules.calls == 1, None, "with one call its price does not depend on κ")
    return quotes, schedules


def _tenor_label(years: float) -> str:
    return months_label(round(12 * years))


def _coterminal_times(
    schedules: CallSchedules, usable: DealFlags, knots: Sequence[str] | None
) -> Float[ndarray, "knots"]:
    """Returns the times up to each of which κ is constant: the knots, or the later non-call dates and the maturity."""
    maturities = np.unique(schedules.maturity[usable])
    if len(maturities) != 1:
        listed = ", ".join(map(_tenor_label, maturities)) or "none"
        raise InputError(f"a co-terminal fit needs usable deals of one maturity; these have {listed}")
    times = np.array(knot_times(knots)) if knots else np.append(np.unique(schedules.non_call[usable])[1:], maturities)
    if len(times) > usable.sum():
        raise InputError(
            f"the fit has more parameters ({len(times)}) than instruments ({usable.sum()}); give fewer knots"
        )
    return times


def _kappa_matrix(deals: pl.DataFrame) -> pl.DataFrame:
    """Returns κ with maturities down and non-call periods across. The deals in one cell are averaged."""
    means = deals.group_by("maturity", "non_call").agg(pl.mean("kappa"))
    cells = {(maturity, non_call): kappa for maturity, non_call, kappa in means.rows()}
    maturities = sorted(set(deals["maturity"]))
    columns = [pl.Series("maturity", list(map(_tenor_label, maturities)), pl.String)]
    for non_call in sorted(set(deals["non_call"])):
        kappas = [cells.get((maturity, non_call)) for maturity in maturities]
        columns.append(pl.Series(_tenor_label(non_call), kappas, pl.Float64))
    return pl.DataFrame(columns)
