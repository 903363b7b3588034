"""Finds the formulas of a workbook that were never calculated.

A workbook stores each formula with its last result, and only that result is read. A library that writes workbooks
cannot calculate. It leaves the result out, as openpyxl does, or stores a zero and asks for a calculation when the file
is next opened, as XlsxWriter does. Such a cell is given a text that `Reader` refuses if it is ever asked for it.
"""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from defusedxml import ElementTree

UNCALCULATED = "<not calculated>"  # stands for the cell's value, with its address after it

_AWAITS_CALCULATION = re.compile(
    rb"""<(?:\w+:)?calcPr\b[^>]*\b(?:fullCalcOnLoad=["'](?:1|true)|calcCompleted=["'](?:0|false))"""
)
# These two spare a calculated sheet from being parsed twice.
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>]")
_FORMULA_WITHOUT_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class Span(NamedTuple):
    """A rectangle of cells. Rows and columns are counted from one, and the last of each is included."""

    first_column: int
    first_row: int
    last_column: int
    last_row: int


def cause_of(text: str) -> str:
    """Returns the error for a cell that holds `text`, which begins with `UNCALCULATED`."""
    address = text.removeprefix(UNCALCULATED).strip()
    return f"the formula in {address} has no value, as it was never calculated; recalculate the workbook and save it"


def awaits_calculation(workbook_xml: bytes) -> bool:
    """Returns whether a workbook asks for its stored results to be replaced. Excel drops the request on saving."""
    return bool(_AWAITS_CALCULATION.search(workbook_xml))


def uncalculated_spans(sheet_xml: bytes, is_awaited: bool) -> Iterator[Span]:
    """Yields the cells of each formula that has no result: one cell, or the range that an array formula fills.

    In a workbook that awaits calculation, a zero or an empty text is only a placeholder. Any other result there was
    supplied by its author, and is kept.
    """
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    suspect = _FORMULA if is_awaited else _FORMULA_WITHOUT_RESULT
    if not suspect.search(sheet_xml):
        return
    line = 0
    for _event, row in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        tag = row.tag.split("}")[-1]  # without its {namespace}
        if tag != "row":
            continue
        line = int(row.get("r", line + 1))  # addresses are optional; without one, a row or a cell follows the last
        column = 0
        for cell in row:
            if address := cell.get("r"):
                _line, column = coordinate_to_tuple(address)
            else:
                column += 1
            formula = cell.find("{*}f")
            if formula is None or _is_result(cell.findtext("{*}v"), cell.get("t", "n"), is_awaited):
                continue
            if formula.get("t") == "array" and formula.get("ref"):
                yield Span(*range_boundaries(formula.get("ref")))
            else:
                yield Span(first_column=column, first_row=line, last_column=column, last_row=line)
        row.clear()


def _is_result(stored: str | None, kind: str, is_awaited: bool) -> bool:
    """Returns whether what is stored with a formula came from a calculation.

    `kind` is the cell's type: "n" for a number, "str" for text, or "inlineStr" for text that is stored elsewhere in it.
    """
    if stored is None:
        return kind == "inlineStr"
    if not stored:
        return kind == "str" and not is_awaited
    is_placeholder = is_awaited and kind in ("n", "str") and re.fullmatch(r"0(\.0*)?", stored) is not None
    return not is_placeholder
