"""Exposure profiles, with CVA and DVA."""

import datetime
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from jaxlgm._api.inputs import Inputs, MarketLike, PathLike, load, on_its_device
from jaxlgm._errors import InputError, InputWarning
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.netting_file import issuer_named, read_agreements, read_dates, usual_agreement
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.exposure_tables import profile_table, set_table
from jaxlgm.io.results.output import replacing
from jaxlgm.io.sources import read_table
from jaxlgm.measures.exposure.netting_sets import NettingSet, refuse_uncovered
from jaxlgm.measures.exposure.paths import Sampling
from jaxlgm.measures.exposure.run import ExposureRun, Request
from jaxlgm.measures.price import price_book
from jaxlgm.parsers.objects import DateLike

_PATHS = 8192  # which gives an expected exposure to about 1%
_PATH_LIMITS = (64, 1 << 18)  # fewer give no standard error to speak of, and more take gigabytes for one set
_NO_CURRENCY = "(no currency)"


@dataclass(frozen=True)
class ExposureReport:
    """The results of `exposure_report`. CVA and DVA are both positive amounts.

    Attributes:
        valuation_date: The market's.
        quantile: That of `pfe`.
        profiles: What `exposure` returns.
        netting_sets: For each set, its `status` and `message`; its deals' `npv`, and their `model_npv` in its `model`;
            its `peak_epe` and `peak_pfe`; and its `cva` and `dva` with their standard errors.
        deals: For each deal, its `netting_set`; its `npv`, its `model_npv`, and their `gap`; and its shares of the
            `cva` and the `dva`, which add up to its set's.
        risks: For each `adjustment` and `currency`, its `value` in each bucket, as in `risk`: "delta", "vega" and
            "credit". It is empty unless it was asked for.
    """

    valuation_date: datetime.date
    quantile: float
    profiles: pl.DataFrame
    netting_sets: pl.DataFrame
    deals: pl.DataFrame
    risks: pl.DataFrame

    def write_html(self, path: PathLike) -> None:
        """Writes the profiles and the adjustments as one self-contained page.

        Args:
            path: The file, which is replaced only once the page is complete.
        """
        from jaxlgm.report.exposure_page import render  # Jinja is slow to import

        page = render(self.valuation_date, self.quantile, self.profiles, self.netting_sets, self.deals, self.risks)
        with replacing(Path(path)) as draft:
            draft.write_text(page, encoding="utf-8")


@on_its_device
def exposure(
    deals: DealsLike,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    dates: Iterable[DateLike] | None = None,
    paths: int = _PATHS,
    seed: int = 0,
    quantile: float = 0.95,
    netting_sets: object = None,
    progress: bool = False,
) -> pl.DataFrame:
    """Simulates what each netting set may be worth on later dates.

    Args:
        deals: As for `price`, with any set in a column `netting_set`. A deal with none is in that of its currency.
        market: As for `price`.
        config: As for `price`. Its `h_curve` and `zeta_curve`, if it has both, are the model.
        dates: Dates, or tenors from today. By default they are monthly for a year, and then further apart.
        paths: Their number, which must be even.
        seed: That of the random numbers.
        quantile: That of `pfe`.
        netting_sets: A path or a DataFrame with the terms of some sets, such as their collateral.
        progress: Whether to show a bar on standard error.

    Returns:
        A row for each `netting_set` and `date`, from today on, with the columns:

        - `mean`, `epe`, `ene`: the expected exposure, and its positive and negative parts, discounted to today.
        - `pfe`: the quantile of the positive exposure, on its own date.
        - `standard_error`: the largest of those of the first three. `pfe_error` is that of `pfe`.
        - `message`: in a set's first row. A set that fails has only that row, with no figures.

    Raises:
        InputError: If nothing can run.

    Example:
        >>> swap = {"id": "a", "product": "swap", "index": "USD-SOFR", "side": "payer", "notional": 1e7}
        >>> swap |= {"fixed_rate": 0.04, "start": "1Y", "end": "10Y", "hw_volatility": 0.01}
        >>> jaxlgm.exposure([swap], "demo/market.toml", dates=["1Y", "5Y"])["netting_set"].to_list()
        ['USD', 'USD', 'USD']
    """
    inputs = load(deals, market, config)
    request = _request(inputs, dates, Sampling(paths, seed), quantile)
    sets = _netting_sets(inputs, netting_sets)
    for one in sets:
        one.agreement = one.agreement._replace(counterparty=None)  # no adjustment is wanted
    _simulate(inputs, sets, request, progress)
    return profile_table(sets, inputs.market.today)


@on_its_device
def exposure_report(
    deals: DealsLike,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    dates: Iterable[DateLike] | None = None,
    paths: int = _PATHS,
    seed: int = 0,
    quantile: float = 0.95,
    netting_sets: object = None,
    own_credit: str | None = None,
    risks: bool = False,
    progress: bool = False,
) -> ExposureReport:
    """Finds what `exposure` does, with each set's CVA and DVA, and each deal's share of those and gap to its own price.

    Args:
        deals: As for `exposure`.
        market: Likewise. A set has a CVA if its counterparty is among the market's issuers.
        config: Likewise.
        dates: Likewise.
        paths: Likewise.
        seed: Likewise.
        quantile: Likewise.
        netting_sets: Likewise.
        own_credit: The issuer whose credit is ours, for the DVA.
        risks: Whether to find the delta, vega and credit buckets of the adjustments.
        progress: Whether to show a bar on standard error.

    Returns:
        The tables, which `write_html` turns into a page.

    Raises:
        InputError: If nothing can run.

    Example:
        >>> swap = {"id": "a", "product": "swap", "index": "USD-SOFR", "side": "payer", "notional": 1e7}
        >>> swap |= {"fixed_rate": 0.04, "start": "1Y", "end": "10Y", "hw_volatility": 0.01, "netting_set": "ACME"}
        >>> jaxlgm.exposure_report([swap], "demo/market.toml").netting_sets["cva"][0] > 0
        True
    """
    inputs = load(deals, market, config)
    try:
        own_issuer = None if own_credit is None else issuer_named(own_credit, inputs.market)
    except ValueError as error:
        raise InputError(f"own_credit: {error}") from None
    request = _request(inputs, dates, Sampling(paths, seed), quantile)
    request = request._replace(own_credit=own_issuer, with_shares=True, with_risks=risks)
    sets = _netting_sets(inputs, netting_sets)
    run = _simulate(inputs, sets, request, progress)

    # A deal that only its own calibration cannot price is still in its set's exposure.
    with progress_bar("Pricing", progress) as report:
        prices = price_book(inputs.book.without_failed(inputs.notes), inputs.market, inputs.notes, report)
    table = inputs.table(prices)
    npv = table["npv"].to_numpy()
    figures = {"npv": npv, "model_npv": run.model_npv, "gap": run.model_npv - npv, **run.shares}
    columns = [pl.Series(name, numbers, nan_to_null=True) for name, numbers in figures.items()]
    by_deal = table.select("id", _set_names(inputs), "status", "currency", *columns, "message")
    return ExposureReport(
        valuation_date=inputs.market.valuation_date,
        quantile=quantile,
        profiles=profile_table(sets, inputs.market.today),
        netting_sets=set_table(sets, npv, run.model_npv).fill_nan(None),
        deals=by_deal,
        risks=run.risks.table(),
    )


def _request(inputs: Inputs, dates: Iterable[DateLike] | None, sampling: Sampling, quantile: float) -> Request:
    fewest, most = _PATH_LIMITS
    if not (isinstance(sampling.paths, int | np.integer) and fewest <= sampling.paths <= most) or sampling.paths % 2:
        raise InputError(f"paths = {sampling.paths} must be an even number from {fewest} to {most:,}")
    if not isinstance(sampling.seed, int | np.integer) or sampling.seed < 0:
        raise InputError(f"seed = {sampling.seed} must be a whole number that is not negative")
    if not 0 < quantile < 1:
        raise InputError(f"quantile = {quantile} must be between 0 and 1; 95% is written 0.95")
    days = None if dates is None else read_dates(dates, inputs.market.today)
    return Request(days, sampling, quantile, own_credit=None, with_shares=False, with_risks=False)


def _set_names(inputs: Inputs) -> pl.Series:
    return inputs.reader.text("netting_set").fill_null(inputs.currency).fill_null(_NO_CURRENCY).alias("netting_set")


def _netting_sets(inputs: Inputs, terms: object) -> list[NettingSet]:
    """Returns the book's sets in the order in which they first appear."""
    market = inputs.market
    agreements = {} if terms is None else read_agreements(read_table(terms, inputs.config.for_other_files()), market)
    members = _set_names(inputs).to_frame().with_row_index().group_by("netting_set", maintain_order=True).agg("index")
    if unused := sorted(set(agreements) - set(members["netting_set"])):
        warnings.warn(f"netting_sets: no deal is in {', '.join(unused)}", InputWarning, stacklevel=2)
    sets = [
        NettingSet(name, np.array(rows), agreements.get(name) or usual_agreement(name, market))
        for name, rows in members.iter_rows()
    ]
    counterparties = inputs.reader.cells("counterparty")
    for one in sets:
        if inputs.config.model != "lgm":
            one.warnings.append(f"an exposure is simulated in LGM with one factor, and not in {inputs.config.model}")
        names = counterparties.gather(one.rows).drop_nulls().unique(maintain_order=True)
        if len(names) > 1:
            one.warnings.append(f"it nets deals with {names[0]} against deals with {names[1]}; give each a netting_set")
    if any(one.name == _NO_CURRENCY for one in sets):
        for one in sets:
            if one.name in set(inputs.currency):
                one.warnings.append("a deal whose currency is unknown is left out, and may belong to it")
    return sets


def _simulate(inputs: Inputs, sets: list[NettingSet], request: Request, progress: bool) -> ExposureRun:
    refuse_uncovered(inputs.book, inputs.notes)
    ids = inputs.ids.to_list()
    run = ExposureRun(inputs.book, inputs.market, request, inputs.notes, ids)
    with progress_bar("Exposure", progress) as report:
        run.run(sets, report)
    for one in sets:
        one.warn_of_deals(inputs.notes, ids)
    return run
