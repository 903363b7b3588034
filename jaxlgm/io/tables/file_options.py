"""The choices that a file may leave to its reader."""

from msgspec import Struct

from jaxlgm._errors import InputError


class FileOptions(Struct, frozen=True, kw_only=True):
    """The user's answers to what a file may leave open. Where one is None, the file itself must show it."""

    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None  # a code page, such as "cp1250"
    sheet: str | None = None  # of a workbook
    party: str | None = None  # of an FpML document, from whose side its trades are valued

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f'date_order = {self.date_order!r} must be "dmy" or "mdy"')
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal = {self.decimal!r} must be "." or ","')

    def for_other_files(self, sheet: str | None = None) -> "FileOptions":
        """Returns the options for another file from the same source: the same, but for its `sheet`."""
        return FileOptions(date_order=self.date_order, decimal=self.decimal, encoding=self.encoding, sheet=sheet)
