"""Reading and writing xlsx."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables import uncalculated
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import MOST_COLUMNS, Row, cell_text, from_rows, header_row
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.text import LARGEST_FILE

_SHEET_ROWS = (1 << 20) - 1


def _text(cell: Any) -> str:
    """A percent cell keeps its sign, so that no `unit` scales it again."""
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    return cell_text(cell.value)


def _sheets(source: str, data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The rows that are not empty, of the sheet `wanted` or else of each visible one."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
        raise InputError(f"{source}: over the limit of {LARGEST_FILE >> 30} GB once unpacked")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other things that hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if wanted and wanted not in book.sheetnames:
        raise InputError(f"{source}: no sheet {wanted}; it has {', '.join(book.sheetnames)}")

    # openpyxl cannot be asked this, as it reports the request for a calculation in files that do not make it.
    settings = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    is_awaited = any(map(uncalculated.awaits_calculation, settings))
    found: dict[str, list[Row]] = {}
    for sheet in [book[wanted]] if wanted else [each for each in book.worksheets if each.sheet_state == "visible"]:
        sheet.reset_dimensions()
        rows = [[_text(cell) for cell in row[: MOST_COLUMNS + 1]] for row in sheet.iter_rows()]
        for span in uncalculated.uncalculated_spans(archive.read(sheet._worksheet_path), is_awaited):
            _mark_uncalculated(rows, span)
        found[sheet.title] = [(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
    return found


def _mark_uncalculated(rows: Sequence[list[str]], span: uncalculated.Span) -> None:
    """Replaces the text of some cells. An array formula may fill cells that the file does not list."""
    from openpyxl.utils import get_column_letter

    first_column, first_line, last_column, last_line = span
    last_column = min(last_column, MOST_COLUMNS + 1)
    for line, cells in enumerate(rows[first_line - 1 : last_line], first_line):
        cells += [""] * (last_column - len(cells))
        for column in range(first_column, last_column + 1):
            cells[column - 1] = f"{uncalculated.UNCALCULATED} {get_column_letter(column)}{line}"


def read_workbook(source: str, data: bytes, options: FileOptions) -> Table:
    """The one visible sheet that holds a table, unless the options name one."""
    try:
        sheets = _sheets(source, data, options.sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways, deep in the libraries
        raise InputError(f"{source}: not a readable xlsx file ({type(error).__name__}: {error})") from None
    tables = [name for name, rows in sheets.items() if header_row(rows)[1][0] > 1] or [
        name for name in sheets if sheets[name]
    ]
    if len(tables) != 1:
        raise InputError(
            f"{source}: "
            + (f"the sheets {', '.join(tables)} all hold tables; set sheet" if tables else "the file is empty")
        )
    rows = sheets[tables[0]]
    width = max(len(cells) for _, cells in rows)
    full = [(line, [*cells, *[""] * (width - len(cells))]) for line, cells in rows]
    place = source if len(sheets) == 1 else f"{source}, sheet {tables[0]}"
    table = from_rows(place, full, options, line_word="row", may_hold_formulas=True)
    for header in table.cells.columns:
        if header.startswith(uncalculated.UNCALCULATED):
            raise InputError(f"{place}, header: {uncalculated.cause_of(header)}")
    return table


def write_workbook(table: pl.DataFrame, path: Path) -> None:
    """Text is written as text, whatever it begins with. A table too long for one sheet runs on to the next."""
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "nan_inf_to_errors": True}
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that the same table gives the same bytes
        for first in range(0, max(len(table), 1), _SHEET_ROWS):
            sheet = book.add_worksheet()
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, table.width, 16)
            sheet.write_row(0, 0, table.columns)
            for line, row in enumerate(table.slice(first, _SHEET_ROWS).iter_rows(), 1):
                sheet.write_row(line, 0, row)
