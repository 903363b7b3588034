"""Writing result files."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables.workbooks import write_workbook


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Fails now, not after a long run."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: is already an input or an output of this run; write the results elsewhere")
        if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".xml"):
            raise InputError(f"{path}: results are written as csv, tsv, xlsx, parquet or json")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"{path}: " + ("is a folder" if path.is_dir() else f"the folder {path.parent} does not exist")
            )
        taken.append(path.resolve())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the file's place only once it is whole."""
    is_stream = path.exists() and not path.is_file()
    target = path if is_stream else path.resolve()
    draft = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield draft
        if not is_stream:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if not is_stream and draft.exists():
            draft.unlink()


def _as_text(cells: pl.Series) -> pl.Series:
    """An apostrophe keeps a spreadsheet from running text that begins like a formula. A signed number needs none."""
    is_formula = cells.str.contains(r"^[\s]*[-+=@]|^[\t\r]") & ~cells.str.contains(
        r"^[-+][\d.,]+(?i:e[-+]?\d+|%|bps?|[ymwd])?$"
    )
    return ("'" + cells).zip_with(is_formula.fill_null(False), cells) if is_formula.any() else cells


def write_table(table: pl.DataFrame, path: Path) -> None:
    """In the format that the name ends in; CSV if that is none of the others."""
    suffix = path.suffix.lower()
    with replacing(path) as draft:
        if suffix == ".xlsx":
            return write_workbook(table, draft)
        with draft.open("wb") as file:
            if suffix in (".parquet", ".pq"):
                return table.write_parquet(file)
            if suffix in (".json", ".jsonl"):
                return table.write_json(file) if suffix == ".json" else table.write_ndjson(file)
            names = _as_text(pl.Series(table.columns, dtype=pl.String))
            columns = (
                (_as_text(column) if column.dtype == pl.String else column).alias(name)
                for name, column in zip(names, table, strict=True)
            )
            return pl.DataFrame(columns).write_csv(file, separator="\t" if suffix == ".tsv" else ",")


def write_new_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Leaves alone any file that is already there with other contents, and then writes nothing."""
    files = {folder / name: text.encode() for name, text in texts.items()}
    try:
        if changed := [path.name for path, text in files.items() if path.exists() and path.read_bytes() != text]:
            raise InputError(f"{folder} already has a different {', '.join(changed)}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    for path, text in files.items():
        with replacing(path) as draft:
            draft.write_bytes(text)
