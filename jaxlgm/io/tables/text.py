"""Reads a file's bytes, and decodes them as text."""

import codecs
from pathlib import Path
from typing import NamedTuple

from jaxlgm._errors import InputError

_GIGABYTE = 1 << 30
LARGEST_FILE = _GIGABYTE  # a file is held in memory whole; this is a judgement of what most machines can bear
SIZE_LIMIT = f"the limit of {LARGEST_FILE // _GIGABYTE} GB"  # as messages put it
FALLBACK_ENCODING = "cp1252"  # what Windows programs write in western Europe and the Americas

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_BYTES = 200  # enough for a line of headers, which are nearly always ASCII
_DOS_END_OF_FILE = "\x1a"


class Decoded(NamedTuple):
    """The text of a file, with plain line ends."""

    text: str
    is_guessed: bool  # nothing showed its encoding, so it was read in `FALLBACK_ENCODING`


def read_bytes(path: Path) -> bytes:
    """Returns the contents of a file or a pipe. Raises InputError if it cannot be read, or is too large."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size > LARGEST_FILE:
                data = b""
            elif path.is_file():
                data = file.read()
            else:  # a pipe has no size, so one byte more than the limit is asked for
                data = file.read(LARGEST_FILE + 1)
            size = max(path.stat().st_size, len(data))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if size > LARGEST_FILE:
        raise InputError(f"{path}: over {SIZE_LIMIT} for one file")
    return data


def decode(data: bytes, source: str, encoding: str | None = None) -> Decoded:
    """Returns the text that some bytes hold, and whether its code page had to be guessed.

    A byte-order mark wins over `encoding`. With neither, the bytes are taken as UTF-16 if they look like it, then as
    UTF-8, and at last in the fallback code page.
    """
    known = _known_encoding(data, encoding)
    for candidate in [known] if known else ["utf-8", FALLBACK_ENCODING]:
        try:
            text = data.decode(candidate)
        except LookupError:
            raise InputError(f"{source}: encoding = {candidate} is not known; try cp1252 or cp932") from None
        except UnicodeError:
            continue
        if "\0" in text:  # the bytes decode, but are no text
            break
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
        return Decoded(text, is_guessed=candidate == FALLBACK_ENCODING and not known)
    raise InputError(f"{source}: not text in {known or 'UTF-8, UTF-16 or Windows-1252'}; set encoding, such as cp932")


def _known_encoding(data: bytes, given: str | None) -> str | None:
    """Returns the encoding that a byte-order mark, the user, or the pattern of zero bytes shows, if any does."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if given:
        return given
    # In UTF-16, one byte of each ASCII character is zero. A quarter of the bytes is half of the characters.
    sample = data[:_SAMPLE_BYTES]
    zeros_first = sample[0::2].count(0)
    zeros_second = sample[1::2].count(0)
    if max(zeros_first, zeros_second) <= len(sample) // 4:
        return None
    return "utf-16-be" if zeros_first > zeros_second else "utf-16-le"
