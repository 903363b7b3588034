"""Places the lines, bars and markers of a chart. The template chart.html draws them as SVG.

The SVG names its colours by class, so that it follows the page from light to dark, and it needs no script.
"""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal, NamedTuple, TypeGuard

from jaxlgm.report.axes import Axis, date_axis, number_axis

MOST_MARKS = 60  # of one curve; more markers or bars than this would run together

# In the SVG's units, which are about a pixel on a wide screen.
_WIDTH = 490
_HEIGHT = 240
_TOP_MARGIN = 10
_RIGHT_MARGIN = 26  # for half of the last label
_BOTTOM_MARGIN = 42  # for the labels and the title of the axis
_AXIS_TITLE_ROOM = 28  # on the left, where the labels take more
_DIGIT_WIDTH = 7.5
_BAR_WIDTHS = (2, 36)  # the least and the most
_NEVER_ROOM = 50  # on the right, for a bar beyond the last date
_BAR_SHARE = 0.75  # of the least gap between two bars

_LEAST_YEARS = 3  # of an axis of tenors, so that its ticks are no finer than half years

Place = datetime.date | float  # along the bottom of a chart


class Unit(NamedTuple):
    """What the heights in a chart are shown in."""

    name: str
    per_one: float  # such as 100, for percent
    decimals: int  # of the value that is shown when the pointer rests on a mark
    least_span: float  # of the axis, in this unit


@dataclass(frozen=True)
class Curve:
    """One entry of a chart's legend, with its data. A value of None leaves a gap.

    A "line" joins its markers, and "points" do not. Two kinds have one value and no place: a "level" crosses the whole
    chart, and "never" is a bar beyond the last date.
    """

    name: str
    kind: Literal["line", "points", "bars", "level", "never"]
    colour: Literal["blue", "orange", "ink", "faint"]
    places: Sequence[Place]
    values: Sequence[float | None]
    marker: Literal["dot", "ring", "cross", "diamond", "square"] = "dot"
    is_dashed: bool = False  # so that a line which lies on another does not hide it


class Mark(NamedTuple):
    """A marker or the end of a bar, in the SVG's units."""

    x: float
    y: float
    tooltip: str


@dataclass(frozen=True)
class Drawn:
    """A curve in the SVG's units."""

    curve: Curve
    lines: list[list[Mark]]  # each unbroken stretch
    marks: list[Mark]
    bar_width: float  # zero if its marks are not bars


@dataclass(frozen=True)
class Frame:
    """The rectangle within a chart's axes, in the SVG's units, where y grows downward."""

    across: Axis
    up: Axis
    left: float
    right: float
    grid_end: float  # the grid lines also pass behind a bar that is beyond the last date
    top: float = _TOP_MARGIN
    bottom: float = _HEIGHT - _BOTTOM_MARGIN
    width: float = _WIDTH  # of the whole picture
    height: float = _HEIGHT

    def x(self, place: float) -> float:
        """Returns where a number on the bottom axis is drawn."""
        return round(self.left + self.across.share(place) * (self.right - self.left), 1)

    def y(self, height: float) -> float:
        """Returns where a number on the left axis is drawn."""
        return round(self.bottom - self.up.share(height) * (self.bottom - self.top), 1)


@dataclass(frozen=True)
class Chart:
    """All that the template needs to draw one chart."""

    title: str
    note: str  # printed below it
    x_title: str
    y_title: str
    frame: Frame
    curves: list[Drawn]


def chart(
    title: str,
    curves: Sequence[Curve],
    *,
    x_title: str,
    quantity: str,
    unit: Unit,
    note: str = "",
    from_zero: bool = False,
) -> Chart:
    """Returns a chart of the curves that have any value, of which there must be one. Bars need `from_zero`."""
    curves = [curve for curve in curves if any(map(_is_known, curve.values))]
    places = [place for curve in curves for place in curve.places]
    numbers = [_number(place) for place in places]
    across = date_axis(numbers) if isinstance(places[0], datetime.date) else number_axis(numbers, _LEAST_YEARS)

    heights = [unit.per_one * value for curve in curves for value in curve.values if _is_known(value)]
    if from_zero:
        heights.append(0)
    up = number_axis(heights, unit.least_span)

    left = _AXIS_TITLE_ROOM + _DIGIT_WIDTH * max(map(len, up.ticks.values()))
    right = _WIDTH - _RIGHT_MARGIN
    if any(curve.kind == "never" for curve in curves):
        frame = Frame(across, up, left, right=right - _NEVER_ROOM, grid_end=_WIDTH)
    else:
        frame = Frame(across, up, left, right=right, grid_end=right)
    drawn = [_drawn(curve, frame, unit) for curve in curves]
    return Chart(title, note, x_title, f"{quantity} ({unit.name})", frame, drawn)


def _is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def _number(place: Place) -> float:
    """Returns a place as a number on its axis."""
    return place.toordinal() if isinstance(place, datetime.date) else place


def _drawn(curve: Curve, frame: Frame, unit: Unit) -> Drawn:
    """Returns the lines and the marks of one curve."""
    if curve.kind in ("level", "never"):
        y = frame.y(unit.per_one * next(filter(_is_known, curve.values)))
        if curve.kind == "never":
            bar = Mark(frame.right + _NEVER_ROOM, y, curve.name)
            return Drawn(curve, lines=[], marks=[bar], bar_width=_bar_width([bar]))
        return Drawn(curve, lines=[[Mark(frame.left, y, ""), Mark(frame.right, y, "")]], marks=[], bar_width=0)

    stretches = _stretches(curve, frame, unit)
    marks = [mark for stretch in stretches for mark in stretch]
    if curve.kind == "bars":
        return Drawn(curve, lines=[], marks=marks, bar_width=_bar_width(marks))
    if curve.kind == "points":
        return Drawn(curve, lines=[], marks=marks, bar_width=0)
    if len(curve.values) > MOST_MARKS:  # only a point between two gaps keeps its marker, as no line shows it
        marks = [stretch[0] for stretch in stretches if len(stretch) == 1]
    return Drawn(curve, lines=[stretch for stretch in stretches if len(stretch) > 1], marks=marks, bar_width=0)


def _stretches(curve: Curve, frame: Frame, unit: Unit) -> list[list[Mark]]:
    """Returns the points of a curve, in runs that have no gap."""

    def mark(place: Place, value: float | None) -> Mark | None:
        if not _is_known(value):
            return None
        height = unit.per_one * value
        where = place if isinstance(place, datetime.date) else f"{place:.2f}"
        tooltip = f"{curve.name}, {where}: {height:z,.{unit.decimals}f} {unit.name}"
        return Mark(frame.x(_number(place)), frame.y(height), tooltip)

    marks = map(mark, curve.places, curve.values)
    return [list(filter(None, run)) for is_gap, run in groupby(marks, lambda mark: mark is None) if not is_gap]


def _bar_width(bars: Sequence[Mark]) -> float:
    """Returns a width at which neighbouring bars stay apart, if that leaves them wide enough to see."""
    narrowest, widest = _BAR_WIDTHS
    least_gap = min((after.x - before.x for before, after in pairwise(bars)), default=math.inf)
    return round(min(max(_BAR_SHARE * least_gap, narrowest), widest), 1)
