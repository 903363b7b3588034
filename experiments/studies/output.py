"""Tables and plots."""

from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from experiments.benchmark import report


class Result(NamedTuple):
    table: pl.DataFrame
    chart: Figure


def markdown(table: pl.DataFrame) -> str:
    """Without the columns that are empty."""

    def cell(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.2f}" if abs(value) >= 1 else report.figure(round(value, 8) + 0.0, 2)
        return "" if value is None else value

    table = table.select(column for column in table if column.cast(pl.String).fill_null("").ne("").any())
    labels = next(i for i, kind in enumerate(table.dtypes) if kind != pl.String)
    return report.table(table.columns, (map(cell, row) for row in table.rows()), labels)


def panels(rows: int, columns: int, width: float = 4.5, height: float = 3.5) -> tuple[Figure, np.ndarray]:
    chart = Figure(figsize=(width * columns, height * rows), layout="constrained")
    grid = chart.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return chart, grid
