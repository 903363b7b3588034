"""From a file or a data frame to a table of text cells."""

import csv
import io
import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._errors import InputError, Note
from jaxlgm.io.table import Table
from jaxlgm.io.values import key


def read_table(source: Any) -> Table:
    if isinstance(source, str | os.PathLike):
        return _from_csv(str(source), read_text(Path(source)))
    if isinstance(source, pl.DataFrame):
        return _table("data frame", source.select(pl.all().cast(pl.String)), np.arange(len(source)) + 1, "row")
    raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")


def read_text(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 text (byte {error.start})") from None


def _from_csv(source: str, text: str) -> Table:
    reader = csv.reader(io.StringIO(text))
    header = next(reader)
    if '"' not in text and text.count(",") == (len(header) - 1) * text.count("\n"):
        cells = pl.read_csv(text.encode(), infer_schema=False)
        return _table(source, cells, np.arange(len(cells)) + 2)
    rows = [(reader.line_num, row) for row in reader if row]
    odd = [i for i, (_, row) in enumerate(rows) if len(row) != len(header)]
    fitted = [(row + [""] * len(header))[: len(header)] for _, row in rows]
    cells = pl.DataFrame(fitted, schema=dict.fromkeys(header, pl.String), orient="row")
    faults = (Note(odd, [f"{len(rows[i][1])} cells under a header of {len(header)}" for i in odd]),)
    return _table(source, cells, np.array([line for line, _ in rows], int), faults=faults)


def _table(source: str, cells: pl.DataFrame, lines: np.ndarray, word: str = "line", faults: tuple = ()) -> Table:
    if twice := [name for name, count in Counter(map(key, cells.columns)).items() if count > 1]:
        raise InputError(f"{source}: more than one column is named {twice[0]}")
    return Table(source, cells.select(pl.all().str.strip_chars().replace("", None)), lines, word, faults)
