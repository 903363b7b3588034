"""The reader of the scenarios file, which holds shifts of quotes or a history of their levels.

Each row has a *subject*, which is its type with its factor and labels. A subject is resolved once to *targets*: the
quotes that it names in each curve or lattice. A scenario is the sum of its rows' shifts of their targets.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import Days, to_date
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import LatticeKey, Move
from jaxlgm.market.named_quotes import (
    LARGEST_RATE_SHIFT,
    LARGEST_VOL_SHIFT,
    LATTICES,
    cubes_with,
    matching,
    matching_nodes,
    named_indices,
)
from jaxlgm.parsers import values

_parse_type = values.one_of({name: name for name in ("parallel", "twist", "quote", "credit", *LATTICES)})


class _Subject(NamedTuple):
    """What a row moves, as it is written. An empty factor or label stands for all of them."""

    kind: str  # the column `type`
    factor: str | None
    expiry: str | None
    tenor: str | None
    offset: str | None

    @property
    def labels(self) -> dict[str, str]:
        """The labels that are given, by their axes."""
        by_axis = {"expiry": self.expiry, "tenor": self.tenor, "offset": self.offset}
        return {axis: label for axis, label in by_axis.items() if label}


class _Target(NamedTuple):
    """Some quotes of one curve or lattice."""

    key: str | LatticeKey  # a curve's name, or a lattice's key
    chosen: Bool[ndarray, "*quotes"]
    largest_shift: float
    twist_years: float | None = None  # the maturity at which the shift applies, if the row is a point of a twist
    is_credit: bool = False  # the key is an issuer's name


def read_scenarios(table: Table, market: MarketData) -> dict[str, Move]:
    """Returns the move of each scenario, by its name.

    A table with the column `level` is a history. Each change from one of its dates to the next is a scenario, which is
    named by the later date, and these are in order of date. Other scenarios are in the order of the table.
    """
    reader = Reader(table)
    is_history = reader.has("level")
    name_column = "date" if is_history else "scenario"
    number_column = "level" if is_history else "shift"
    reader.require_columns([name_column, "type", number_column])
    reader.require_values("type", name_column, number_column)
    kinds = reader.choices("type", _parse_type, "")
    numbers = reader.numbers(number_column)
    days = reader.dates("date") if is_history else None
    reader.raise_errors()

    subjects = _subjects(reader, kinds)
    targets = _resolved(reader, market, subjects)
    if days is None:
        names = _scenario_names(reader)
        shifts = numbers
    else:
        names = _date_names(days)
        shifts = _changes(table, subjects, days, numbers)
    largest = np.array([min(target.largest_shift for target in targets[subject]) for subject in subjects])
    cause = "{} makes too large a move; write it like 25bp, 0.25% or 0.0025"
    reader.refuse(np.abs(shifts) > largest, number_column, cause)
    reader.raise_errors()

    scenarios: dict[str, list[tuple[_Target, float]]] = defaultdict(list)
    for name, subject, shift in zip(names, subjects, shifts, strict=True):
        if name is not None:
            scenarios[name] += [(target, shift) for target in targets[subject]]
    if not scenarios:
        hint = "; a history needs two dates or more" if is_history else ""
        raise InputError(f"{table.source}: no scenarios{hint}")
    ordered_names = sorted(scenarios) if is_history else list(scenarios)
    return {name: _move(market, scenarios[name]) for name in ordered_names}


def _subjects(reader: Reader, kinds: Shaped[ndarray, "rows"]) -> list[_Subject]:
    """Returns the subject of each row."""
    columns = [reader.text(name) for name in ("factor", "expiry", "tenor", "offset")]
    return list(map(_Subject, kinds.tolist(), *columns))


def _resolved(reader: Reader, market: MarketData, subjects: list[_Subject]) -> dict[_Subject, list[_Target]]:
    """Returns the targets of each distinct subject, or raises `InputError` at the first row of each faulty one."""
    targets: dict[_Subject, list[_Target]] = {}
    for row, subject in enumerate(subjects):
        if subject in targets:
            continue
        find_targets = {"credit": _credit_targets, **dict.fromkeys(LATTICES, _vol_targets)}.get(
            subject.kind, _curve_targets
        )
        try:
            targets[subject] = find_targets(market, subject)
        except ValueError as error:
            targets[subject] = []
            reader.notes.append(Note([row], str(error)))
    reader.raise_errors()
    return targets


def _scenario_names(reader: Reader) -> list[str | None]:
    """Returns each row's scenario as it is first spelt. Case and a final full stop do not make another scenario."""
    first_spellings: dict[str, str] = {}
    return [first_spellings.setdefault(values.folded(name).rstrip("."), name) for name in reader.text("scenario")]


def _date_names(days: Days) -> list[str | None]:
    """Returns each row's scenario in a history, which is its date. The first date makes none."""
    first_day = min(days.tolist(), default=0)
    return [None if day == first_day else str(to_date(day)) for day in days]


def _changes(
    table: Table, subjects: list[_Subject], days: Days, levels: Float[ndarray, "rows"]
) -> Float[ndarray, "rows"]:
    """Returns each row's level less that of its subject on the date before, or zero on the first date.

    Every subject must have exactly one level on every date.
    """
    dates, date_of_row = np.unique(days, return_inverse=True)
    distinct_subjects = list(dict.fromkeys(subjects))
    series_of_subject = {subject: series for series, subject in enumerate(distinct_subjects)}
    series_of_row = np.array([series_of_subject[subject] for subject in subjects], int)

    counts = np.zeros((len(dates), len(distinct_subjects)), int)
    np.add.at(counts, (date_of_row, series_of_row), 1)
    if (counts != 1).any():
        date, series = np.argwhere(counts != 1)[0]
        subject = " ".join(filter(None, distinct_subjects[series]))
        raise InputError(
            f"{table.source}: {counts[date, series]} levels of {subject} on {to_date(dates[date])}; each date needs one"
        )

    history = np.zeros(counts.shape)
    history[date_of_row, series_of_row] = levels
    date_before = np.maximum(date_of_row - 1, 0)
    return levels - history[date_before, series_of_row]


def _move(market: MarketData, shifts: list[tuple[_Target, float]]) -> Move:
    """Returns the sum of one scenario's shifts.

    A curve's twist rows make one shift together, which is linear in maturity between them and flat outside.
    """
    move = Move()
    twists = defaultdict(list)
    for target, shift in shifts:
        if not isinstance(target.key, str):
            move.vols[target.key] = move.vols.get(target.key, 0) + shift * target.chosen
        elif target.is_credit:
            move.credit[target.key] = move.credit.get(target.key, 0) + shift * target.chosen
        elif target.twist_years is None:
            move.curves[target.key] = move.curves.get(target.key, 0) + shift * target.chosen
        else:
            twists[target.key].append((target.twist_years, shift))
    for name, points in twists.items():
        years, point_shifts = np.transpose(sorted(points))
        move.curves[name] = move.curves.get(name, 0) + np.interp(market.curves[name].times, years, point_shifts)
    return move


def _curve_targets(market: MarketData, subject: _Subject) -> list[_Target]:
    """Returns the quotes of each curve that a parallel, twist or quote row moves, or raises `ValueError`."""
    labels = subject.labels
    if subject.kind == "parallel":
        if labels:
            raise ValueError("a parallel row takes no expiry, tenor or offset")
    elif set(labels) != {"tenor"}:
        raise ValueError(f"a {subject.kind} row takes a tenor alone")
    names = named_indices(subject.factor, market.curves)
    twist_years = Tenor.parse(labels["tenor"]).years if subject.kind == "twist" else None
    wanted = labels["tenor"] if subject.kind == "quote" else None
    return [
        _Target(name, matching(market.curves[name].labels, wanted, f"{name} quote"), LARGEST_RATE_SHIFT, twist_years)
        for name in names
    ]


def _credit_targets(market: MarketData, subject: _Subject) -> list[_Target]:
    """Returns the spreads of each issuer that a credit row moves, or raises `ValueError`."""
    if set(subject.labels) - {"tenor"}:
        raise ValueError("a credit row takes no expiry or offset")
    if not market.issuers:
        raise ValueError("the market has no credit quotes")
    targets = []
    for name in named_indices(subject.factor, market.issuers):
        chosen = matching(market.issuers[name].labels, subject.tenor, f"{name} spread")
        targets.append(_Target(name, chosen, LARGEST_RATE_SHIFT, is_credit=True))
    return targets


def _vol_targets(market: MarketData, subject: _Subject) -> list[_Target]:
    """Returns the quotes of each lattice that a vol, smile or caplet row moves, or raises `ValueError`."""
    option, lattice_name = LATTICES[subject.kind]
    cubes = cubes_with(market, subject.kind)
    wanted = subject.labels
    targets = []
    for index in named_indices(subject.factor, cubes):
        lattice = cubes[index].lattices[lattice_name]
        if unknown_axes := set(wanted) - set(lattice.names):
            raise ValueError(f"a {subject.kind} row takes no {unknown_axes.pop()}")
        chosen = matching_nodes(lattice, wanted, index)
        targets.append(_Target((index, option, lattice_name), chosen, LARGEST_VOL_SHIFT * cubes[index].bump))
    return targets
