"""The sections of a market file that hold vols, and their reader."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.cap_files import read_cap_vols
from jaxlgm.io.market.cube_files import is_cube, read_cube
from jaxlgm.io.market.holes import without_holes
from jaxlgm.io.market.sections import VolSection
from jaxlgm.io.market.smiles import BySwaption, SmileQuotes, matrix_of, smile_of
from jaxlgm.io.market.strike_labels import SmileAxis
from jaxlgm.io.market.vol_files import VolFormat, check_plausible, read_matrix
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table
from jaxlgm.market.curves import DAYS_PER_YEAR, Curves
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes


class SwaptionSection(VolSection, frozen=True, kw_only=True):
    """The settings of `[vols.INDEX]`. Its `file` is the at-the-money matrix, or a whole cube."""

    smile: Any = None  # one table, or a matrix under each offset or strike
    smile_sheet: str | None = None
    smile_quotes: SmileQuotes | None = None
    smile_axis: SmileAxis | None = None


class CapletSection(VolSection, frozen=True, kw_only=True):
    """The settings of `[caplets.INDEX]`."""

    quotes: Literal["caplets", "caps"] = "caplets"


class VolReader(NamedTuple):
    """Reads the vols of one market. Each method raises `InputError` if its section cannot be used."""

    today: int
    open_table: Callable[[object, FileOptions], Table]  # of a setting that names a file
    curves: Mapping[str, Curves]  # by index

    def swaptions(self, index: Index, section: SwaptionSection, place: str) -> VolQuotes:
        """Returns the at-the-money matrix of an index, with its smile if it has one."""
        vol_format = VolFormat.of(index, self.today, section, place)
        forwards = partial(self._forwards, index, place)
        tables = self._tables(section.file, section, place)
        table = tables.get(None)
        cube = None
        if table is None or (section.smile is None and is_cube(table)):
            cube = read_cube(tables, vol_format, section.smile_axis)
            matrix, source = matrix_of(cube, forwards), cube.source
            check_plausible(matrix, vol_format, source)
        else:
            matrix, source = read_matrix(table, vol_format), table.source
        warnings: list[str] = []
        lattices = {"atm": without_holes(matrix, source, warnings)}

        if section.smile is not None:
            tables = self._tables(section.smile, section.for_other_files(section.smile_sheet), place)
            cube = read_cube(tables, vol_format, section.smile_axis)
        if cube is not None and (section.smile is not None or cube.lattice.axes[2].any()):
            lattices["smile"] = smile_of(cube, lattices["atm"], section.smile_quotes, forwards, warnings)
        return VolQuotes(lattices, vol_format.shift, warning="; ".join(warnings) or None)

    def caplets(self, index: Index, section: CapletSection, place: str) -> VolQuotes:
        """Returns the vols of an index's caplets, or the flat vols of its caps."""
        vol_format = VolFormat.of(index, self.today, section, place)
        table = self.open_table(section.file, section)
        curves = partial(self._curves, index, place)
        return read_cap_vols(table, vol_format, index, self.today, section.quotes == "caps", curves)

    def _tables(self, setting: object, options: FileOptions, place: str) -> dict[str | None, Table]:
        """Returns the one table that a setting names under None, or each of several under its offset or strike."""
        if not isinstance(setting, Mapping):
            return {None: self.open_table(setting, options)}
        if not setting:
            raise InputError(f"{place}: a list of files by offset is empty")
        return {str(label): self.open_table(file, options) for label, file in setting.items()}

    def _curves(self, index: Index, place: str) -> Curves:
        if index.name not in self.curves:
            raise InputError(f"{place}: its strikes are placed by the forwards, so it needs [curves.{index.name}]")
        return self.curves[index.name]

    def _forwards(self, index: Index, place: str, lattice: LatticeQuotes) -> BySwaption:
        """Returns the forward rate of the standard swap at each expiry and tenor of a lattice."""
        curves = self._curves(index, place)
        expiries = self.today + np.round(DAYS_PER_YEAR * lattice.axes[0]).astype(np.int64)
        starts = index.spot(expiries)
        ends = np.column_stack([index.floating.tenor_end(starts, Tenor.parse(label)) for label in lattice.labels[1]])
        fixed, floating = (
            schedule(np.repeat(starts, ends.shape[1]), ends.ravel(), leg) for leg in (index.fixed, index.floating)
        )

        def value(leg: Periods, amounts: np.ndarray) -> np.ndarray:
            discounts = np.exp(curves.discounting.log_discount_on_host(years_from(self.today, leg.pay)))
            return leg.legs.totals(amounts * discounts)

        times = years_from(self.today, np.stack([floating.start, floating.end]))
        at_start, at_end = curves.projection.log_discount_on_host(times)
        annuities = value(fixed, index.fixed.day_count.fraction(fixed.start, fixed.end))
        return (value(floating, np.expm1(at_start - at_end)) / annuities).reshape(ends.shape)
