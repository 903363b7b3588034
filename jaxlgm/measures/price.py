"""A book's prices alone, today or on a later date."""

import calendar
import datetime
from collections.abc import Sequence

import numpy as np

from jaxlgm._errors import Note, failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.book.book import Book
from jaxlgm.book.prices import Prices
from jaxlgm.book.runner import Progress, measure_book
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.market.market_data import MarketData

_MOST_SIMULATED = 8  # deals in a batch; each takes about a second, so more would leave other threads idle


class PricesOnly(Measure[None, None]):
    """Takes nothing beyond the prices, which every run gathers."""

    def __init__(self, model: Model) -> None:
        if model.is_simulated:
            self.most_padded = _MOST_SIMULATED

    def take(self, valuation: Valuation) -> None:
        return None

    def combine(self, parts: Sequence[None], is_priced: DealFlags) -> None:
        return None


def price_book(book: Book, market: MarketData, notes: list[Note], progress: Progress | None = None) -> Prices:
    """Returns the prices of a book's usable deals. Errors and warnings are added to `notes`."""
    prices, _ = measure_book(PricesOnly(book.model), book, market, notes, progress)
    return prices


def next_weekday(date: datetime.date) -> datetime.date:
    """Returns the date to which theta is taken."""
    days_from = {calendar.FRIDAY: 3, calendar.SATURDAY: 2}
    return date + datetime.timedelta(days_from.get(date.weekday(), 1))


def value_later(book: Book, later: MarketData, notes: list[Note], progress: Progress | None) -> PerDeal:
    """Returns each deal's value on a market whose `since` keeps the coupons and calls in between.

    The deals that have failed are left out. Only errors are added to `notes`, each with the later date.
    """
    later_notes: list[Note] = []
    npv = price_book(book.without_failed(notes), later, later_notes, progress).npv
    is_unexplained = ~np.isfinite(npv) & ~failed(later_notes, len(book))
    later_notes.append(Note(np.flatnonzero(is_unexplained), "no finite price"))
    for note in later_notes:
        if note.fatal:
            notes.append(note._replace(text=[f"on {later.valuation_date}, {text}" for text in note.texts()]))
    return npv
