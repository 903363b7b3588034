"""From a file's bytes to text."""

import codecs
from pathlib import Path

from jaxlgm._errors import InputError

LARGEST_FILE = 1 << 30
FALLBACK = "cp1252"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = (
                b"" if path.stat().st_size > LARGEST_FILE else file.read(None if path.is_file() else LARGEST_FILE + 1)
            )
            size = max(path.stat().st_size, len(data))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if size > LARGEST_FILE:
        raise InputError(f"{path}: over the limit of {LARGEST_FILE >> 30} GB for one file")
    return data


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    known = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if not known and max(data[:200:2].count(0), data[1:200:2].count(0)) > len(data[:200]) // 4:
        known = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    for name in [known] if known else ["utf-8", FALLBACK]:
        try:
            text = data.decode(name)
        except LookupError:
            raise InputError(f"{source}: encoding = {name} is not known; try cp1252 or cp932") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
        return text.lstrip("\ufeff").rstrip("\x1a"), name == FALLBACK and not known
    raise InputError(f"{source}: not text in {known or 'UTF-8, UTF-16 or Windows-1252'}; set encoding, such as cp932")
