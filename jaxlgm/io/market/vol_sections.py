"""The sections of a market file that hold vols, and their reader."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from jaxlgm.dates.indices import Index
from jaxlgm.io.market.cap_quotes import quoted_caps
from jaxlgm.io.market.sections import VolSection
from jaxlgm.io.market.vol_files import VolFormat, look_like_whole_vols, read_matrix, read_smile
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table
from jaxlgm.market.quotes import VolQuotes


class SwaptionSection(VolSection, frozen=True, kw_only=True):
    """The settings of `[vols.INDEX]`. Its `file` is the at-the-money matrix, and `smile` holds spreads over that."""

    smile: Any = None
    smile_sheet: str | None = None


class CapletSection(VolSection, frozen=True, kw_only=True):
    """The settings of `[caplets.INDEX]`."""

    quotes: Literal["caplets", "caps"] = "caplets"


class VolReader(NamedTuple):
    """Reads the vols of one market. Each method raises `InputError` if its section cannot be used."""

    today: int
    open_table: Callable[[object, FileOptions], Table]  # of a setting that names a file

    def swaptions(self, index: Index, section: SwaptionSection, place: str) -> VolQuotes:
        """Returns the at-the-money matrix of an index, with its smile if it has one."""
        vol_format = VolFormat.of(index, self.today, section, place)
        matrix = read_matrix(self.open_table(section.file, section), vol_format)
        if section.smile is None:
            return VolQuotes({"atm": matrix}, vol_format.shift)
        smile = read_smile(self.open_table(section.smile, section.for_other_files(section.smile_sheet)), vol_format)
        warning = None
        if look_like_whole_vols(smile, matrix):
            warning = (
                f"the smile's spreads in [vols.{index.name}] look like whole vols, but are added to the matrix; "
                "give each vol less its at-the-money vol"
            )
        return VolQuotes({"atm": matrix, "smile": smile}, vol_format.shift, warning=warning)

    def caplets(self, index: Index, section: CapletSection, place: str) -> VolQuotes:
        """Returns the vols of an index's caplets, or the flat vols of its caps."""
        vol_format = VolFormat.of(index, self.today, section, place)
        matrix = read_matrix(self.open_table(section.file, section), vol_format, by_strike=True)
        caps = quoted_caps(index, self.today, matrix, place) if section.quotes == "caps" else None
        return VolQuotes({"strikes": matrix}, vol_format.shift, caps)
