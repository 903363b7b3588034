"""Writes result files, so that none is left half written and no input is overwritten."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables.workbooks import write_workbook

_UNSUPPORTED_SUFFIXES = (".xls", ".xlsm", ".ods", ".xml")  # CSV under such a name would pass for another format
_BEGINS_LIKE_FORMULA = r"^[\s]*[-+=@]|^[\t\r]"
_SIGNED_NUMBER = r"^[-+][\d.,]+(?i:e[-+]?\d+|%|bps?|[ymwd])?$"  # such as -0.01, +25bp or -1Y


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Raises InputError if an output cannot or should not be written, so that a long run does not fail at its end."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: is already an input or an output of this run; write the results elsewhere")
        if path.suffix.lower() in _UNSUPPORTED_SUFFIXES:
            raise InputError(f"{path}: results are written as csv, tsv, xlsx, parquet or json")
        if path.is_dir():
            raise InputError(f"{path}: is a folder")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        taken.append(path.resolve())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields the path of a draft, which takes the file's place only if the block ends without an error.

    A pipe or a device, such as /dev/stdout, cannot be replaced, so it is written directly.
    """
    is_stream = path.exists() and not path.is_file()
    if is_stream:
        with _reporting_failure(path):
            yield path
        return
    target = path.resolve()  # so that a link stays a link, and the file that it points to is replaced
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with _reporting_failure(path):
            yield draft
            _put_in_place(draft, target)
    finally:
        if draft.exists():
            draft.unlink()


def write_table(table: pl.DataFrame, path: Path) -> None:
    """Writes a table in the format that the path ends in, or as CSV if that is none of the others."""
    suffix = path.suffix.lower()
    with replacing(path) as draft:
        if suffix == ".xlsx":
            write_workbook(table, draft)
            return
        with draft.open("wb") as file:
            if suffix in (".parquet", ".pq"):
                table.write_parquet(file)
            elif suffix == ".json":
                table.write_json(file)
            elif suffix == ".jsonl":
                table.write_ndjson(file)
            else:
                _with_formulas_escaped(table).write_csv(file, separator="\t" if suffix == ".tsv" else ",")


def write_new_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Writes each text into a folder under its name. If one is already there with other contents, writes nothing."""
    files = {folder / name: text.encode() for name, text in texts.items()}
    try:
        changed = [path.name for path, contents in files.items() if path.exists() and path.read_bytes() != contents]
        if changed:
            raise InputError(f"{folder} already has a different {', '.join(changed)}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    for path, contents in files.items():
        with replacing(path) as draft:
            draft.write_bytes(contents)


@contextmanager
def _reporting_failure(path: Path) -> Iterator[None]:
    """Turns an OSError inside the block into an InputError that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _put_in_place(draft: Path, target: Path) -> None:
    """Renames a draft over its target, once it is safely on the disk and has the target's permissions."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


def _with_formulas_escaped(table: pl.DataFrame) -> pl.DataFrame:
    """Returns the table with its headers and its columns of text made safe to open in a spreadsheet."""
    headers = _escaped(pl.Series(table.columns, dtype=pl.String))
    columns = [_escaped(column) if column.dtype == pl.String else column for column in table]
    return pl.DataFrame(column.alias(header) for header, column in zip(headers, columns, strict=True))


def _escaped(cells: pl.Series) -> pl.Series:
    """Returns text with an apostrophe before each cell that a spreadsheet would run. A signed number needs none."""
    is_formula = cells.str.contains(_BEGINS_LIKE_FORMULA) & ~cells.str.contains(_SIGNED_NUMBER)
    if not is_formula.any():
        return cells
    return ("'" + cells).zip_with(is_formula.fill_null(False), cells)
