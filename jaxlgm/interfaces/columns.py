"""The columns of a deals file, as data. The reader, `check` and the tables in the docs all follow from these."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Int, Shaped
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.step_lists import StepLists

Value = TypeVar("Value")


class Cells(Protocol):
    """A table of deals that is being read. A cell that cannot be read fails its deal, and then counts as empty."""

    def given(self, name: str) -> DealFlags:
        """Returns which deals have a value in a column."""

    def numbers(self, name: str, default: float = ..., unit: int = ...) -> PerDeal:
        """Returns a column's numbers. `unit` is the power of ten that a bare number is in."""

    def number_lists(self, name: str, default: PerDeal | float | None, unit: int = ...) -> StepLists:
        """Returns a column's lists of numbers. With no default, an empty cell gives an empty list."""

    def dates(self, name: str) -> Days:
        """Returns a column's dates. An empty cell gives a negative number."""

    def date_lists(self, name: str) -> StepLists:
        """Returns a column's lists of dates. An empty cell gives an empty list."""

    def coded(
        self, name: str, parse: Callable[[str], Value], default: Value
    ) -> tuple[Int[ndarray, "deals"], list[Value]]:
        """Returns a code for each deal, and the parsed values that the codes stand for."""

    def only_for(self, wanted: DealFlags) -> AbstractContextManager[None]:
        """Returns a context in which the faults of all other deals' cells are dropped."""

    def refuse(self, where: DealFlags, name: str | None, cause: str, fatal: bool = ...) -> None:
        """Fails some deals, or warns them. A `{}` in the cause stands for the cell."""


class Limit(NamedTuple):
    """Some numbers that a column must not hold."""

    is_broken: Callable[[ndarray], ndarray]  # it must be false for NaN, which stands for an empty cell
    cause: str  # `{}` stands for the cell


def between(low: float, high: float, cause: str) -> Limit:
    """Returns the limit that a number must be from `low` to `high`."""
    return Limit(lambda numbers: (numbers < low) | (numbers > high), cause)


class Elsewhere(Enum):
    """What a value in a product's column means for a deal of another product."""

    TERM = auto()  # it would change the price, so the deal fails; a plain swap or swaption only gets a warning
    REMARK = auto()  # the deal is priced without it, and gets a warning
    LABEL = auto()  # it is ignored


@dataclass(frozen=True)
class Column:
    """A column's name and meaning. The subclasses add how its cells are parsed."""

    name: str
    meaning: str  # for the docs, in Markdown, with any default in brackets at its end
    aliases: tuple[str, ...] = field(default=(), kw_only=True)  # other headers for it
    elsewhere: Elsewhere = field(default=Elsewhere.TERM, kw_only=True)
    # A user's program may rely on finding in the output any column that some release did not read. So a column that
    # `is_carried`, or is found under one of its `fallbacks`, is copied to the output although it is read.
    is_carried: bool = field(default=False, kw_only=True)
    fallbacks: tuple[str, ...] = field(default=(), kw_only=True)  # headers to try in turn, after the aliases


class ParsedColumn(Column, ABC, Generic[Value]):
    """A column whose cells can be parsed without the market."""

    @abstractmethod
    def read(self, cells: Cells, notional: PerDeal) -> Value:
        """Returns every deal's value, and fails the deals whose cells are bad. `notional` is each one's largest."""


@dataclass(frozen=True, kw_only=True)
class Number(ParsedColumn[PerDeal]):
    """A number for each deal."""

    default: float = np.nan
    limits: tuple[Limit, ...] = ()
    unit: int = 0  # the power of ten that a bare number is in: −2 for a price per 100
    is_amount: bool = False  # a cell is divided by the deal's largest notional, before its limits are checked

    def numbers(self, cells: Cells) -> PerDeal:
        """Returns the cells as they are written, before any limit."""
        return cells.numbers(self.name, self.default, self.unit)

    def read(self, cells: Cells, notional: PerDeal) -> PerDeal:
        numbers = self.numbers(cells)
        if self.is_amount:
            numbers = np.where(cells.given(self.name), numbers / notional, numbers)
        for limit in self.limits:
            cells.refuse(limit.is_broken(numbers), self.name, limit.cause)
        return numbers


@dataclass(frozen=True, kw_only=True)
class NumberList(ParsedColumn[StepLists]):
    """For each deal, numbers with `|` between them, of which the last repeats."""

    default: float | None = None  # None leaves the list of an empty cell empty
    limits: tuple[Limit, ...] = ()
    unit: int = 0
    per_period: bool = False  # it runs over the fixed periods, so it must not be longer than they are

    def read(self, cells: Cells, notional: PerDeal) -> StepLists:
        lists = cells.number_lists(self.name, self.default, self.unit)
        for limit in self.limits:
            cells.refuse(lists.any(limit.is_broken), self.name, limit.cause)
        return lists


@dataclass(frozen=True, kw_only=True)
class Choice(ParsedColumn[Shaped[ndarray, "deals"]]):
    """A word for each deal, which `parser` turns into a value or refuses with a `ValueError`."""

    parser: Callable[[str], object]
    default: object

    def read(self, cells: Cells, notional: PerDeal) -> Shaped[ndarray, "deals"]:
        codes, parsed = cells.coded(self.name, self.parser, self.default)
        is_text = isinstance(self.default, str)  # as objects, or else every deal would take the longest text's room
        return np.array(parsed, object if is_text else None)[codes]


@dataclass(frozen=True)
class Date(ParsedColumn[Days]):
    """A date for each deal, which is negative for an empty cell."""

    def read(self, cells: Cells, notional: PerDeal) -> Days:
        return cells.dates(self.name)


@dataclass(frozen=True)
class DateList(ParsedColumn[StepLists]):
    """For each deal, rising dates with `|` between them."""

    def read(self, cells: Cells, notional: PerDeal) -> StepLists:
        lists = cells.date_lists(self.name)
        if len(lists.values):
            falls = lists.any_step(lambda day, before: (day <= before) & (day >= 0))
            cells.refuse(falls, self.name, "the dates must rise")
        return lists


@dataclass(frozen=True)
class Variant:
    """One value of the column `product`. The variants of a product are resolved and priced together."""

    name: str
    meaning: str  # for the docs, in Markdown
    holds_swap: bool = False  # we are party to a running swap, which any call cancels
    has_calls: bool = False
    required: tuple[Column, ...] = ()
    optional: tuple[Column, ...] = ()
    also_requires: tuple[str, ...] = ()  # common columns that other products may leave empty
    aliases: tuple[str, ...] = ()
    is_european: bool = False  # it has one call, unless the column `exercise` says otherwise
    has_margin: bool = False  # its coupon floats, so the column `margin` stands for `fixed_rate` and not for `spread`

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns that it reads, beyond the common ones."""
        return self.optional + self.required
