"""A book's value on a later date."""

import datetime
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.book import Book
from jaxlgm.book.config import Config
from jaxlgm.book.prices import price_book
from jaxlgm.book.runner import Progress
from jaxlgm.market.market_data import MarketData


def next_weekday(date: datetime.date) -> datetime.date:
    return date + datetime.timedelta({4: 3, 5: 2}.get(date.weekday(), 1))


def value_later(
    book: Book, later: MarketData, config: Config, notes: list[Note], progress: Progress | None
) -> Float[ndarray, "deals"]:
    """The values on a market whose `_since` keeps the coupons and calls in between. Only errors are noted."""
    found: list[Note] = []
    values = price_book(
        replace(book, usable=book.usable & ~failed(notes, len(book))), later, config, found, progress
    ).npv
    found.append(Note(np.flatnonzero(~np.isfinite(values) & ~failed(found, len(book))), "no finite price"))
    notes += [
        note._replace(text=[f"on {later.valuation_date}, {text}" for text in note.texts()])
        for note in found
        if note.fatal
    ]
    return values
