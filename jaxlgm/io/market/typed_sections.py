"""The parts of a market as Python objects. Each becomes a section of a market file, with its tables in memory.

They check only that their labels and numbers fit together. The reader of market files checks the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, Protocol

import numpy as np
from jaxtyping import Shaped
from numpy import ndarray
from numpy.typing import ArrayLike

from jaxlgm._errors import InputError
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import cell_text, from_columns
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers.objects import NumberLike, is_list, on_host


class Series(Protocol):
    """A pandas series, which can stand for a dict. It is described here because pandas need not be installed."""

    @property
    def index(self) -> Any: ...

    def items(self) -> Iterable[tuple[Any, Any]]: ...


ByLabel = Mapping[str, NumberLike] | Series
ByDate = (
    Mapping[Any, NumberLike] | Series
)  # A mapping's keys are invariant, so `DateLike` would refuse a dict of dates.
Unit = Literal["decimal", "percent", "bp"]
VolType = Literal["normal", "lognormal", "shifted_lognormal"]


class TypedSection(ABC):
    """An object that stands for one section of a market file."""

    @abstractmethod
    def _settings(self, place: str) -> dict[str, object]:
        """Returns the settings of its section. `place` names the section in messages."""


def settings_of(section: object, place: str) -> object:
    """Returns a section as a market file would hold it, whether it is a typed one or already so."""
    if isinstance(section, TypedSection):
        return section._settings(place)  # noqa: SLF001 (this module owns the class)
    return section


@dataclass(frozen=True, kw_only=True, eq=False)
class YieldCurve(TypedSection):
    """The quotes of one curve, for `make_market`: any mix of par quotes, or zero rates, or discount factors.

    Each set of quotes is a dict or a pandas series.

    Args:
        deposits: Rates by tenor: "ON", "TN", "SN", or one from spot such as "6M".
        fras: Rates by period from spot, such as "6Mx12M".
        futures: Prices such as 96.25, by contract such as "Mar27".
        convexities: What is taken off the rates of some of those contracts.
        swaps: Par rates by tenor from spot.
        zero_rates: Continuously compounded ACT/365F rates, by date.
        discount_factors: Discount factors, by date.
        discounting: The index whose curve discounts this one's swaps. By default it discounts its own.
        interpolation: Whether the logarithm of the discount factor is linear between nodes, or a cubic spline.
        unit: That of the rates which are bare numbers.

    Example:
        >>> curve = jaxlgm.YieldCurve(zero_rates={"2056-03-16": 0.03})
        >>> market = jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": curve})
        >>> round(market.discount("USD-SOFR", "2027-03-16"), 4)
        0.9704
    """

    deposits: ByLabel | None = None
    fras: ByLabel | None = None
    futures: ByLabel | None = None
    convexities: ByLabel | None = None
    swaps: ByLabel | None = None
    zero_rates: ByDate | None = None
    discount_factors: ByDate | None = None
    discounting: str | None = None
    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"
    unit: Unit = "decimal"

    def _settings(self, place: str) -> dict[str, object]:
        forms: dict[tuple[str, ...], Sequence[Sequence[object]]] = {
            ("instrument", "tenor", "rate", "convexity"): self._par_rows(place),
            ("date", "zero_rate"): _pairs(self.zero_rates, f"{place}, zero_rates"),
            ("date", "discount_factor"): _pairs(self.discount_factors, f"{place}, discount_factors"),
        }
        headers = [header for header, rows in forms.items() if rows]
        if len(headers) != 1:
            raise InputError(f"{place}: give par quotes, or zero_rates, or discount_factors, and only one of the three")
        (header,) = headers
        table = _table(place, header, forms[header], label_count=2 if "instrument" in header else 1)
        return {"file": table, "discounting": self.discounting, "interpolation": self.interpolation, "unit": self.unit}

    def _par_rows(self, place: str) -> list[tuple[object, ...]]:
        """Returns the instrument, the tenor, the quote and any convexity of each par quote."""
        convexities = dict(_pairs(self.convexities, f"{place}, convexities"))
        by_instrument = {"deposit": self.deposits, "fra": self.fras, "future": self.futures, "swap": self.swaps}
        rows: list[tuple[object, ...]] = []
        for instrument, quotes in by_instrument.items():
            for tenor, quote in _pairs(quotes, f"{place}, {instrument}s"):
                convexity = convexities.pop(tenor, None) if instrument == "future" else None
                rows.append((instrument, tenor, quote, convexity))
        if convexities:
            raise InputError(f"{place}, convexities: {next(iter(convexities))} is not among the futures")
        return rows


@dataclass(frozen=True, kw_only=True, eq=False)
class SwaptionVols(TypedSection):
    """The swaption vols of one index, for `make_market`: an at-the-money matrix, and perhaps a smile.

    Args:
        expiries: The labels of the matrix's rows, such as "6M".
        tenors: Those of its columns.
        vols: The matrix, [expiries, tenors].
        type: The model in which the vols are quoted.
        shift: That of shifted lognormal vols, as a decimal.
        unit: That of `vols` and `smile`.
        smile: Spreads over the at-the-money vols, [smile_expiries, smile_tenors, smile_offsets].
        smile_offsets: The strikes less the forward, as decimals or as text such as "-50bp".
        smile_expiries: The smile's expiries, if they are not the matrix's.
        smile_tenors: Its tenors, likewise.
        smile_model: Whether the smile is linear between its quotes, or is SABR's.
        beta: SABR's β.
        sabr_shift: SABR's shift, as a decimal.
        sabr: A path or a DataFrame of SABR's `rho` and `nu` by `expiry` and `tenor`, in place of a smile.

    Example:
        >>> vols = jaxlgm.SwaptionVols(
        ...     expiries=["1Y", "10Y"], tenors=["1Y", "10Y"], vols=[[95, 90], [85, 80]], type="normal", unit="bp"
        ... )
        >>> curve = jaxlgm.YieldCurve(zero_rates={"2056-03-16": 0.03})
        >>> jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": curve}, vols={"USD-SOFR": vols})
        Market(valuation_date=datetime.date(2026, 3, 16))
    """

    expiries: Iterable[str]
    tenors: Iterable[str]
    vols: ArrayLike
    type: VolType
    shift: NumberLike | None = None
    unit: Unit = "decimal"
    smile: ArrayLike | None = None
    smile_offsets: Iterable[NumberLike] | None = None
    smile_expiries: Iterable[str] | None = None
    smile_tenors: Iterable[str] | None = None
    smile_model: Literal["linear", "sabr"] = "linear"
    beta: NumberLike | None = None
    sabr_shift: NumberLike | None = None
    sabr: object = None

    def _settings(self, place: str) -> dict[str, object]:
        expiries = _labels(self.expiries, f"{place}, expiries")
        tenors = _labels(self.tenors, f"{place}, tenors")
        vols = _array(self.vols, {"expiries": expiries, "tenors": tenors}, f"{place}, vols")
        return {
            "file": _matrix_table(place, expiries, tenors, vols),
            "smile": self._smile_table(place, expiries, tenors),
            "type": self.type,
            "shift": self.shift,
            "unit": self.unit,
            "smile_model": self.smile_model,
            "beta": self.beta,
            "sabr_shift": self.sabr_shift,
            "sabr": self.sabr,
        }

    def _smile_table(self, place: str, expiries: list[str], tenors: list[str]) -> Table | None:
        """Returns the spreads one to a row, or None if there is no smile. The labels passed are the matrix's."""
        if self.smile is None:
            if any(labels is not None for labels in (self.smile_offsets, self.smile_expiries, self.smile_tenors)):
                raise InputError(f"{place}: the smile has labels but no spreads; give them as smile")
            return None
        if self.smile_expiries is not None:
            expiries = _labels(self.smile_expiries, f"{place}, smile_expiries")
        if self.smile_tenors is not None:
            tenors = _labels(self.smile_tenors, f"{place}, smile_tenors")
        offsets = _labels(self.smile_offsets, f"{place}, smile_offsets")
        source = f"{place}, smile"
        spreads = _array(self.smile, {"expiries": expiries, "tenors": tenors, "offsets": offsets}, source)
        nodes = product(expiries, tenors, offsets)
        rows = [(*node, spread) for node, spread in zip(nodes, spreads.flat, strict=True)]
        return _table(source, ("expiry", "tenor", "offset", "spread"), rows, label_count=3)


@dataclass(frozen=True, kw_only=True, eq=False)
class CapletVols(TypedSection):
    """The vols of one index's caplets, or the flat vols of its caps, for `make_market`.

    Args:
        expiries: The caplets' expiries or the caps' maturities, such as "2Y".
        strikes: As decimals, or as text such as "4%". With none, each expiry has one vol for all strikes.
        vols: The matrix, [expiries, strikes]; or with no strikes, [expiries].
        type: The model in which the vols are quoted.
        shift: That of shifted lognormal vols, as a decimal.
        unit: That of `vols`.
        quotes: "caps" if these are the flat vols of caps from spot, which are then stripped.

    Example:
        >>> vols = jaxlgm.CapletVols(expiries=["1Y", "10Y"], vols=[0.0095, 0.0085], type="normal")
        >>> curve = jaxlgm.YieldCurve(zero_rates={"2056-03-16": 0.03})
        >>> jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": curve}, caplets={"USD-SOFR": vols})
        Market(valuation_date=datetime.date(2026, 3, 16))
    """

    expiries: Iterable[str]
    strikes: Iterable[NumberLike] | None = None
    vols: ArrayLike
    type: VolType
    shift: NumberLike | None = None
    unit: Unit = "decimal"
    quotes: Literal["caplets", "caps"] = "caplets"

    def _settings(self, place: str) -> dict[str, object]:
        expiries = _labels(self.expiries, f"{place}, expiries")
        if self.strikes is None:
            strikes = ["ATM"]
            vols = _array(self.vols, {"expiries": expiries}, f"{place}, vols")[:, None]
        else:
            strikes = _labels(self.strikes, f"{place}, strikes")
            vols = _array(self.vols, {"expiries": expiries, "strikes": strikes}, f"{place}, vols")
        table = _matrix_table(place, expiries, strikes, vols)
        return {"file": table, "type": self.type, "shift": self.shift, "unit": self.unit, "quotes": self.quotes}


@dataclass(frozen=True, kw_only=True, eq=False)
class CreditCurve(TypedSection):
    """The credit of one issuer of bonds, for `make_market`.

    Args:
        spreads: A dict or a pandas series of spreads by tenor.
        quotes: Whether those are the par spreads of CDS, or zero-coupon "spreads".
        unit: That of the spreads which are bare numbers.
        currency: It is only checked against each bond's.
        recovery: The share of the notional that is paid on default.
        volatility: The normal vol of the spread, as a decimal.
        mean_reversion: That of the spread.
        correlation: That of the spread with rates.

    Example:
        >>> acme = jaxlgm.CreditCurve(spreads={"1Y": "60bp", "5Y": "110bp"}, volatility="40bp")
        >>> curve = jaxlgm.YieldCurve(zero_rates={"2056-03-16": 0.03})
        >>> jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": curve}, credit={"ACME": acme})
        Market(valuation_date=datetime.date(2026, 3, 16))
    """

    spreads: ByLabel
    quotes: Literal["cds", "spreads"] = "cds"
    unit: Unit = "decimal"
    currency: str | None = None
    recovery: NumberLike = 0.4
    volatility: NumberLike = 0.0
    mean_reversion: NumberLike = 0.0
    correlation: NumberLike = 0.0

    def _settings(self, place: str) -> dict[str, object]:
        settings = dict(vars(self))
        spreads = _pairs(settings.pop("spreads"), f"{place}, spreads")
        return settings | {"file": _table(place, ("tenor", "spread"), spreads)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ExchangeRate(TypedSection):
    """The quotes of one pair of currencies, for `make_market`.

    Args:
        spot: The domestic price of one unit of the foreign currency, for delivery today.
        vols: A dict or a pandas series of Black's at-the-money vols, by expiry.
        unit: That of the vols which are bare numbers.
        basis: What is added to the foreign discount rates, as a decimal.
        shift: That of the exchange rate. A positive one gives vols that fall with the strike.
        rates_correlation: The correlation of the two short rates.
        domestic_correlation: That of the exchange rate with the domestic short rate.
        foreign_correlation: That of the exchange rate with the foreign one.

    Example:
        >>> euro = jaxlgm.ExchangeRate(spot=1.15, vols={"1Y": 0.075, "5Y": 0.085})
        >>> curve = jaxlgm.YieldCurve(zero_rates={"2056-03-16": 0.03})
        >>> jaxlgm.make_market("2026-03-16", curves={"USD-SOFR": curve, "EUR-ESTR": curve}, fx={"EURUSD": euro})
        Market(valuation_date=datetime.date(2026, 3, 16))
    """

    spot: NumberLike
    vols: ByLabel
    unit: Unit = "decimal"
    basis: NumberLike = 0.0
    shift: NumberLike = 0.0
    rates_correlation: NumberLike = 0.0
    domestic_correlation: NumberLike = 0.0
    foreign_correlation: NumberLike = 0.0

    def _settings(self, place: str) -> dict[str, object]:
        settings = dict(vars(self))
        vols = _pairs(settings.pop("vols"), f"{place}, vols")
        return settings | {"file": _table(place, ("expiry", "vol"), vols)}


@dataclass(frozen=True, eq=False)
class Fixings(TypedSection):
    """The past rates of one index, by date."""

    rates: ByDate

    def _settings(self, place: str) -> dict[str, object]:
        return {"file": _table(place, ("date", "rate"), _pairs(self.rates, place))}


@dataclass(frozen=True, eq=False)
class SwapFixings(TypedSection):
    """The past swap rates of one index, by tenor and then by date."""

    rates: Mapping[str, ByDate]

    def _settings(self, place: str) -> dict[str, object]:
        rows = [(tenor, *pair) for tenor, by_date in _pairs(self.rates, place) for pair in _pairs(by_date, place)]
        return {"file": _table(place, ("tenor", "date", "rate"), rows, label_count=2)}


def _pairs(quotes: Any, place: str) -> list[tuple[object, object]]:
    """Returns each label of a dict or a series with its number. None has no pairs."""
    if quotes is None:
        return []
    if not hasattr(quotes, "items"):
        raise InputError(f"{place}: expected a dict or a pandas series, not {type(quotes).__name__}")
    return list(quotes.items())


def _labels(labels: Any, place: str) -> list[str]:
    """Returns the labels of one axis as text."""
    texts = [cell_text(label).strip() for label in on_host(labels)] if is_list(labels) else []
    if not texts or not all(texts):
        raise InputError(f"{place}: expected a list of labels, none of them empty")
    return texts


def _array(numbers: ArrayLike, axes: Mapping[str, Sequence[str]], place: str) -> Shaped[ndarray, "*axes"]:
    """Returns some numbers as an array, having checked that it has one for each combination of the axes' labels."""
    expected = " by ".join(f"{len(labels)} {name}" for name, labels in axes.items())
    try:
        array = np.asarray(numbers)
    except ValueError:
        raise InputError(f"{place}: expected {expected}, but its rows differ in length") from None
    if array.shape != tuple(map(len, axes.values())):
        raise InputError(f"{place}: expected {expected}, but its shape is {array.shape}")
    return array


def _matrix_table(
    source: str, expiries: Sequence[str], headers: Sequence[str], vols: Shaped[ndarray, "expiries headers"]
) -> Table:
    """Returns a matrix of vols as its file would hold it, with the expiries down the first column."""
    rows = [(expiry, *row) for expiry, row in zip(expiries, vols, strict=True)]
    return _table(source, ("expiry", *headers), rows)


def _table(source: str, header: Sequence[str], rows: Sequence[Sequence[object]], label_count: int = 1) -> Table:
    """Returns a table of some rows. They have no line numbers, so messages name each by its first few cells."""
    texts = [list(map(cell_text, row)) for row in rows]
    columns = [[row[position] for row in texts] for position in range(len(header))]
    names = np.array([" ".join(row[:label_count]) for row in texts])
    return from_columns(source, header, columns, names, FileOptions(), line_word="row")
