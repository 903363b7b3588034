"""Reads a table of text cells from a file or a data frame. A file's kind is told by its contents, not by its name."""

import os
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from jaxlgm._errors import InputError, Note
from jaxlgm.io.tables.csv_files import from_csv
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.frames import from_pandas, from_parquet, from_polars
from jaxlgm.io.tables.json_records import from_json, from_records
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.text import FALLBACK_ENCODING, decode, read_bytes

# The bytes with which each binary format begins.
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip archive
_PARQUET_SIGNATURE = b"PAR1"
_UNSUPPORTED_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx",
    b"\x1f\x8b": "compressed; unpack it first",
}

_XML_DECLARATION_BYTES = 200  # a full declaration takes about 55
_XML_CODE_PAGE = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)

_OPENING_CHARACTERS = 1000  # a judgement of how much white space and comment may come before XML or JSON shows itself
# An object, or a list that is empty or holds objects or lists. Comments and Markdown fences before it are passed over,
# so that such a file is refused as JSON and not misread as CSV.
_JSON_OPENING = re.compile(r"(?:(?://|```).*\s+)*(?:\{|\[\s*[\[\]{])")

_LETTER_OUTSIDE_ASCII = r"[\p{L}&&[^a-zA-Z]]"


def read_table(source: object, options: FileOptions | None = None) -> Table:
    """Returns the table in a path, a polars or pandas frame, or a list of dicts. Raises InputError if there is none."""
    if options is None:
        options = FileOptions()
    if isinstance(source, str | os.PathLike):
        return _from_file(str(source), read_bytes(Path(source)), options)
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return from_polars("data frame", source.lazy().collect(), options)
    if isinstance(source, list) and all(isinstance(record, dict) for record in source):
        return from_records("list", source, options)
    # pandas is optional and slow to import, and whoever has one of its frames has imported it already.
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return from_pandas(source, options)
    raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")


def _from_file(source: str, data: bytes, options: FileOptions) -> Table:
    """Returns the table in the bytes of a file, whatever its format."""
    for signature, cause in _UNSUPPORTED_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source}: the file is {cause}")
    if data.startswith(_ZIP_SIGNATURE):
        from jaxlgm.io.tables.workbooks import read_workbook

        return read_workbook(source, data, options)
    if data.startswith(_PARQUET_SIGNATURE):
        return from_parquet(source, data, options)

    text, is_guessed = decode(data, source, options.encoding or _declared_code_page(data))
    opening = text[:_OPENING_CHARACTERS].lstrip()
    if opening.startswith("<"):
        return _from_xml(source, text, options)
    read = from_json if _JSON_OPENING.match(opening) else from_csv
    table = read(source, text, options)
    return _with_encoding_warning(table) if is_guessed else table


def _from_xml(source: str, text: str, options: FileOptions) -> Table:
    """Returns the trades of an ORE portfolio or of an FpML document. Their readers are imported only when needed."""
    from jaxlgm.io.fpml.document import is_fpml, read_fpml
    from jaxlgm.io.ore.portfolio import ROOTS, read_portfolio
    from jaxlgm.io.xml.nodes import parse

    root = parse(source, text)
    if root.name in ROOTS:
        return read_portfolio(source, root)
    if is_fpml(root):
        return read_fpml(source, root, options.party)
    raise InputError(
        f"{source}: an XML file must be an ORE Portfolio or an FpML document with a trade, not {root.name}"
    )


def _declared_code_page(data: bytes) -> str | None:
    """Returns the encoding that an XML file declares, unless it is a form of Unicode, which the bytes show anyway."""
    declaration = _XML_CODE_PAGE.match(data[:_XML_DECLARATION_BYTES])
    return declaration[1].decode() if declaration else None


def _with_encoding_warning(table: Table) -> Table:
    """Returns the table with a warning on each row that a wrong guess of the code page would have garbled."""
    has_such_letter = pl.all().str.contains(_LETTER_OUTSIDE_ASCII).fill_null(False)
    is_affected = table.cells.select(pl.any_horizontal(has_such_letter)).to_series()
    text = f"its text is not UTF-8 and was read as {FALLBACK_ENCODING}; set encoding if it looks wrong"
    warning = Note(np.flatnonzero(is_affected), text, fatal=False)
    return replace(table, faults=(*table.faults, warning))
