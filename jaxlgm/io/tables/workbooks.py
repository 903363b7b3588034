"""Reads a table from an xlsx workbook, and writes one. The libraries for this are imported only when they are used."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables import uncalculated
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import MOST_COLUMNS, Row, cell_text, from_rows, guess_header
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.text import LARGEST_FILE, SIZE_LIMIT

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell

_COLUMNS_READ = MOST_COLUMNS + 1  # one more than the limit, so that a sheet that is too wide is refused and not cut
_FORMAT_LITERALS = r'"[^"]*"|\\.'  # the quoted and escaped parts of a number format, in which % is only a character

_ROWS_PER_SHEET = (1 << 20) - 1  # Excel's limit, less the header
_COLUMN_WIDTH = 16  # characters, which is room for 1,000,000,000.00
_CREATION_DATE = datetime.datetime(2000, 1, 1)  # any fixed date, so that the same table gives the same bytes


def read_workbook(source: str, data: bytes, options: FileOptions) -> Table:
    """Returns the table on the sheet that the options name, or else on the one visible sheet that holds a table."""
    try:
        sheets = _read_sheets(source, data, options.sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways, deep in the libraries
        raise InputError(f"{source}: not a readable xlsx file ({type(error).__name__}: {error})") from None
    title = _sheet_with_table(source, sheets)
    width = max(len(row.cells) for row in sheets[title])
    rows = [Row(row.line, [*row.cells, *[""] * (width - len(row.cells))]) for row in sheets[title]]
    place = source if len(sheets) == 1 else f"{source}, sheet {title}"
    table = from_rows(place, rows, options, line_word="row", may_hold_formulas=True)
    for header in table.cells.columns:
        if header.startswith(uncalculated.UNCALCULATED):
            raise InputError(f"{place}, header: {uncalculated.cause_of(header)}")
    return table


def write_workbook(table: pl.DataFrame, path: Path) -> None:
    """Writes a table as xlsx. Text stays text, whatever it begins with, and a long table runs on to further sheets."""
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "nan_inf_to_errors": True}
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        book.set_properties({"created": _CREATION_DATE})
        for first_row in range(0, max(len(table), 1), _ROWS_PER_SHEET):  # an empty table still gets its header
            sheet = book.add_worksheet()
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)  # the header stays in view
            sheet.set_column(0, table.width, _COLUMN_WIDTH)
            sheet.write_row(0, 0, table.columns)
            for line, row in enumerate(table.slice(first_row, _ROWS_PER_SHEET).iter_rows(), 1):
                sheet.write_row(line, 0, row)


def _read_sheets(source: str, data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """Returns the rows that are not empty, by title, of the sheet `wanted` or else of each visible one."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
        raise InputError(f"{source}: over {SIZE_LIMIT} once unpacked")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other things that hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if wanted and wanted not in book.sheetnames:
        raise InputError(f"{source}: no sheet {wanted}; it has {', '.join(book.sheetnames)}")
    sheets = [book[wanted]] if wanted else [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]

    # openpyxl cannot be asked this, as it reports the request for a calculation in files that do not make it.
    settings = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    is_awaited = any(map(uncalculated.awaits_calculation, settings))
    rows_by_title = {}
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a file states for a sheet may be wrong
        rows = [[_text_of(cell) for cell in row[:_COLUMNS_READ]] for row in sheet.iter_rows()]
        sheet_path = sheet._worksheet_path  # noqa: SLF001 (openpyxl has no public way to find a sheet's XML)
        for span in uncalculated.uncalculated_spans(archive.read(sheet_path), is_awaited):
            _mark_uncalculated(rows, span)
        rows_by_title[sheet.title] = [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
    return rows_by_title


def _sheet_with_table(source: str, sheets: Mapping[str, Sequence[Row]]) -> str:
    """Returns the title of the one sheet that has a known header or, if none has, of the one that is not empty."""
    titles = [title for title, rows in sheets.items() if guess_header(rows).is_by_name]
    if not titles:
        titles = [title for title, rows in sheets.items() if rows]
    if not titles:
        raise InputError(f"{source}: the file is empty")
    if len(titles) > 1:
        raise InputError(f"{source}: the sheets {', '.join(titles)} all hold tables; set sheet")
    return titles[0]


def _text_of(cell: "ReadOnlyCell") -> str:
    """Returns a cell's value as text. One that is shown in percent keeps its % sign, so no unit scales it again."""
    is_number = type(cell.value) in (int, float)  # `isinstance` would let a bool in
    if is_number and "%" in re.sub(_FORMAT_LITERALS, "", cell.number_format or ""):
        percent = Decimal(repr(cell.value)).scaleb(2)  # times 100, with no rounding error
        return f"{percent:f}%"
    return cell_text(cell.value)


def _mark_uncalculated(rows: Sequence[list[str]], span: uncalculated.Span) -> None:
    """Replaces the text of some cells by `UNCALCULATED` and their addresses.

    A row is lengthened if need be, because an array formula may fill cells that the file does not list.
    """
    from openpyxl.utils import get_column_letter

    last_column = min(span.last_column, _COLUMNS_READ)
    for line, cells in enumerate(rows[span.first_row - 1 : span.last_row], span.first_row):
        cells += [""] * (last_column - len(cells))
        for column in range(span.first_column, last_column + 1):
            cells[column - 1] = f"{uncalculated.UNCALCULATED} {get_column_letter(column)}{line}"
