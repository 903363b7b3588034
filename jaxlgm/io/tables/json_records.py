"""Reads a table from JSON, or from a list of records. A record is a dict that holds one row's cells by column."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import cell_text, check_size, from_columns
from jaxlgm.io.tables.table import Table

_NOT_SPACE = re.compile(r"\S")
_STRIKE_KEY = re.compile(r"(?:ATM)?\s*(?:[-+]?\s*[\d.]+\s*(?:%|bps?)?)?", re.IGNORECASE)
_MOST_KEY_CHARACTERS = 200  # of the keys that a message lists; a judgement of what can be read at a glance


def from_records(source: str, records: Sequence[dict], options: FileOptions) -> Table:
    """Returns a table with a row for each record, and a column for each key that any of them has."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size(source, len(records), len(keys))
    columns = [[cell_text(record.get(key)) for record in records] for key in keys]
    header = list(map(str, keys))
    return from_columns(source, header, columns, np.arange(len(records)) + 1, options, line_word="record")


def from_json(source: str, text: str, options: FileOptions) -> Table:
    """Returns the table in JSON that is a list of records, perhaps under one key or one to a line, or is by column."""
    documents = _documents(source, text)
    records = _records_in(documents[0]) if len(documents) == 1 else documents
    if records is None or not all(isinstance(record, dict) for record in records):
        raise InputError(f'{source}: expected a list of records, such as [{{"id": …}}, …]')
    try:
        return from_records(source, records, options)
    except (UnicodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None


def _documents(source: str, text: str) -> list[Any]:
    """Returns the JSON values that follow one another in some text. Whole numbers stay as they were written."""

    def with_distinct_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
        record = dict(pairs)
        if len(record) < len(pairs):
            keys = ", ".join(record)[:_MOST_KEY_CHARACTERS]
            raise InputError(f"{source}: a record has the same key twice, among {keys}")
        return record

    decoder = json.JSONDecoder(object_pairs_hook=with_distinct_keys, parse_int=str)
    documents = []
    position = 0
    try:
        while opening := _NOT_SPACE.search(text, position):
            document, position = decoder.raw_decode(text, opening.start())
            documents.append(document)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    return documents


def _records_in(document: list | dict) -> list | None:
    """Returns the records in one JSON document, whatever its layout, or None if it has several lists of them."""
    if not isinstance(document, dict):
        return document
    lists = [value for value in document.values() if isinstance(value, list)]

    # Under a key for each strike: {"-100": [{"expiry": "1Y", "5Y": 96}], "0": [{"expiry": "1Y", "5Y": 88}]}
    if len(lists) == len(document) > 1 and all(map(_STRIKE_KEY.fullmatch, document)):
        keyed = [(key, record) for key, records in document.items() for record in records]
        if all(isinstance(record, dict) for _, record in keyed):
            return [record | {"key": key} for key, record in keyed]

    # Under one key: {"deals": [{"id": "a"}, {"id": "b"}]}
    if record_lists := [items for items in lists if items and isinstance(items[0], dict)]:
        return record_lists[0] if len(record_lists) == 1 else None

    # pandas' "split" layout: {"columns": ["id"], "data": [["a"], ["b"]]}
    has_header = isinstance(document.get("columns"), list)
    if has_header and isinstance(document.get("data"), list) and all(isinstance(row, list) for row in document["data"]):
        header = list(map(str, document["columns"]))
        return [dict(zip(header, row, strict=False)) for row in document["data"]]

    # A list for each column: {"id": ["a", "b"]}
    if len(lists) == len(document) and len(set(map(len, lists))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]

    # pandas' default layout, by column and then by row: {"id": {"0": "a", "1": "b"}}
    if document and all(isinstance(column, dict) for column in document.values()):
        labels = dict.fromkeys(label for column in document.values() for label in column)
        return [{name: column.get(label) for name, column in document.items()} for label in labels]

    # One record alone: {"id": "a"}
    return [document]
