"""Markdown tables and the plot."""

import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.benchmark.books import Deal

_PACKAGES = ("jaxlgm", "jax", "open-source-risk-engine", "QuantLib")
_COLOURS = {"jaxlgm": "#0072b2", "ORE": "#d55e00", "QuantLib": "#009e73"}


class Gap(NamedTuple):
    """Absolute differences between two sets of prices, in bp of notional."""

    median: float
    worst: float

    @classmethod
    def between(cls, prices: Mapping[str, float], reference: Mapping[str, float], deals: Sequence[Deal]) -> "Gap":
        gaps = [1e4 * abs(prices[deal.id] - reference[deal.id]) / deal.notional for deal in deals]
        return cls(float(np.median(gaps)), float(np.max(gaps)))


class Row(NamedTuple):
    engine: str
    setting: str
    deals: int
    seconds: list[float]  # per deal, in each run
    error: Gap | None  # None for the engine's own reference


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """The first `labels` columns are aligned left, and the rest right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(4, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width if i < labels else "-" * (width - 1) + ":" for i, width in enumerate(widths)])
    aligned = ([(c.ljust if i < labels else c.rjust)(widths[i]) for i, c in enumerate(row)] for row in cells)
    return "\n".join(f"| {' | '.join(row)} |" for row in aligned)


def figure(value: float, digits: int = 3) -> str:
    """`digits` significant figures, without an exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{figure(seconds * scale)} {unit}"


def environment() -> str:
    import jax

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    machine = f"{processor}, {os.cpu_count()} cores, JAX on {jax.devices()[0].device_kind}"
    return f"{machine}; Python {platform.python_version()}, {packages}."


def plot(rows: Sequence[Row], title: str, file: Path) -> None:
    """Error against time per deal: a dot at each setting's median error, and a bar up to its worst."""
    from matplotlib.figure import Figure

    chart = Figure(figsize=(9, 5.5), layout="constrained")
    axes = chart.subplots()
    for engine, colour in _COLOURS.items():
        points = [
            (1e3 * min(row.seconds), *row.error, row.setting) for row in rows if row.engine == engine and row.error
        ]
        times, medians, worsts, _ = np.array(points, dtype=object).T
        axes.errorbar(times, medians, [0 * medians, worsts - medians], fmt="o", color=colour, capsize=3, label=engine)
        style = {"color": colour, "fontsize": 8, "va": "center", "textcoords": "offset points"}
        for time, _, worst, setting in points:
            is_left = engine == "ORE" and not setting.startswith("fd")  # keeps the labels of close points apart
            axes.annotate(setting, (time, worst), (-5 if is_left else 5, 0), ha="right" if is_left else "left", **style)
    axes.set(xscale="log", yscale="log", title=title, xlabel="Time per deal on one core, with calibration (ms)")
    axes.set_ylabel("Error against the engine's own fine setting (bp of notional)")
    axes.margins(x=0.1)
    axes.grid(alpha=0.3)
    axes.legend(title="Median (dot) to worst (bar)", loc="lower right")
    chart.savefig(file, dpi=150)
