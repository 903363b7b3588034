"""The scenarios file: shifts of quotes, or a history of their levels."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import to_date
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import Move
from jaxlgm.parsers import values

_LATTICES = {"vol": ("swaption", "atm"), "smile": ("swaption", "smile"), "caplet": ("caplet", "strikes")}
_type = values.one_of({name: name for name in ("parallel", "twist", "quote", *_LATTICES)})
_AXES = ("expiry", "tenor", "offset")


class _Target(NamedTuple):
    """Some quotes of one curve or lattice."""

    key: Any
    chosen: Bool[ndarray, "..."]
    largest: float  # shift
    years: float = np.nan  # of a twist's point


def read_scenarios(table: Table, market: MarketData) -> dict[str, Move]:
    reader = Reader(table)
    is_history = reader.has("level")
    reader.require(["date", "type", "level"] if is_history else ["scenario", "type", "shift"])
    reader.fill("type", *(["date", "level"] if is_history else ["scenario", "shift"]))
    types, numbers = reader.choices("type", _type, ""), reader.numbers("level" if is_history else "shift")
    days = reader.dates("date") if is_history else None
    reader.raise_notes()

    subjects = list(zip(types.tolist(), *(reader.text(name) for name in ("factor", *_AXES)), strict=True))
    targets = {}
    for row, subject in enumerate(subjects):
        if subject not in targets:
            try:
                targets[subject] = _targets(market, *subject)
            except ValueError as error:
                targets[subject] = []
                reader.notes.append(Note([row], str(error)))
    reader.raise_notes()
    names, shifts = (_names(reader), numbers) if days is None else _changes(reader, subjects, days, numbers)
    largest = np.array([min(target.largest for target in targets[subject]) for subject in subjects])
    cause = "{} makes too large a move; write it like 25bp, 0.25% or 0.0025"
    reader.refuse(np.abs(shifts) > largest, "level" if is_history else "shift", cause)
    reader.raise_notes()

    rows: dict[str, list[tuple[_Target, float]]] = defaultdict(list)
    for name, subject, shift in zip(names, subjects, shifts, strict=True):
        if name is not None:
            rows[name] += [(target, shift) for target in targets[subject]]
    if not rows:
        raise InputError(f"{reader.table.source}: no scenarios" + "; a history needs two dates or more" * is_history)
    return {name: _move(market, rows[name]) for name in (sorted(rows) if is_history else rows)}


def _names(reader: Reader) -> list[str | None]:
    """A name in another case is the same scenario."""
    first: dict[str, str] = {}
    return [first.setdefault(values.folded(name).rstrip("."), name) for name in reader.text("scenario")]


def _changes(reader: Reader, subjects: list[tuple], days: ndarray, levels: ndarray) -> tuple[list[str | None], ndarray]:
    """Each level less that of the date before. The first date makes no scenario."""
    dates, date = np.unique(days, return_inverse=True)
    distinct = {subject: i for i, subject in enumerate(dict.fromkeys(subjects))}
    series = np.array([distinct[subject] for subject in subjects], int)
    counts, table = np.zeros((len(dates), len(distinct)), int), np.zeros((len(dates), len(distinct)))
    np.add.at(counts, (date, series), 1)
    for day, i in np.argwhere(counts != 1)[:1]:
        subject = " ".join(filter(None, list(distinct)[i]))
        raise InputError(
            f"{reader.table.source}: {counts[day, i]} levels of {subject} on {to_date(dates[day])}; each date needs one"
        )
    table[date, series] = levels
    return [str(to_date(day)) if day > dates[0] else None for day in days], levels - table[
        np.maximum(date - 1, 0), series
    ]


def _move(market: MarketData, shifts: list[tuple[_Target, float]]) -> Move:
    move, twists = Move(), defaultdict(list)
    for target, shift in shifts:
        if np.isnan(target.years):
            moves: dict = move.curves if isinstance(target.key, str) else move.vols
            moves[target.key] = moves.get(target.key, 0) + shift * target.chosen
        else:
            twists[target.key].append((target.years, shift))
    for name, points in twists.items():
        move.curves[name] = move.curves.get(name, 0) + np.interp(
            market.curves[name].times, *np.transpose(sorted(points))
        )
    return move


def _same(label: str, wanted: str) -> bool:
    parsers: tuple[Callable[[str], Any], ...] = (Tenor.parse, values.number, values.date)
    for parse in parsers:
        try:
            return bool(np.allclose(parse(label), parse(wanted), rtol=0, atol=1e-12))
        except ValueError:
            continue
    return values.key(label) == values.key(wanted)


def _matching(labels: tuple[str, ...], wanted: str | None, what: str) -> Bool[ndarray, "labels"]:
    found = np.array([bool(label) and (wanted is None or _same(label, wanted)) for label in labels])
    if not found.any():
        raise ValueError(f"the market has no {what} {wanted}; it has {', '.join(filter(None, labels))}")
    return found


def _targets(market: MarketData, kind: str, factor: str | None, *labels: str | None) -> list[_Target]:
    """An empty factor or label stands for all of them."""
    given = {axis: label for axis, label in zip(_AXES, labels, strict=True) if label}
    if kind in _LATTICES:
        return _vol_targets(market, kind, factor, given)
    if set(given) != (set() if kind == "parallel" else {"tenor"}):
        raise ValueError(
            f"a {kind} row takes " + ("no expiry, tenor or offset" if kind == "parallel" else "a tenor alone")
        )
    names = [values.one_of({name: name for name in market.curves})(factor)] if factor else list(market.curves)
    years = Tenor.parse(given["tenor"]).years if kind == "twist" else np.nan
    wanted = given["tenor"] if kind == "quote" else None
    return [_Target(name, _matching(market.curves[name].labels, wanted, f"{name} quote"), 0.2, years) for name in names]


def _vol_targets(market: MarketData, kind: str, factor: str | None, given: dict[str, str]) -> list[_Target]:
    option, name = _LATTICES[kind]
    cubes = {
        index: each[option] for index, each in market.vols.items() if option in each and name in each[option].lattices
    }
    if not cubes:
        raise ValueError(f"the market has no {kind} quotes")
    targets = []
    for index in [values.one_of({index: index for index in cubes})(factor)] if factor else cubes:
        lattice = cubes[index].lattices[name]
        if extra := set(given) - set(lattice.names):
            raise ValueError(f"a {kind} row takes no {extra.pop()}")
        axes = zip(lattice.names, lattice.labels, strict=True)
        chosen = np.zeros(lattice.values.shape, bool)
        chosen[np.ix_(*(_matching(labels, given.get(axis), f"{index} {axis}") for axis, labels in axes))] = True
        targets.append(_Target((index, option, name), chosen, 300 * cubes[index].bump))
    return targets
