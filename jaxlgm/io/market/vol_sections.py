"""The sections of a market file that hold vols, and their reader."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.dates.indices import Index
from jaxlgm.io.market.cap_files import read_cap_vols
from jaxlgm.io.market.cube_files import is_cube, read_cube
from jaxlgm.io.market.holes import without_holes
from jaxlgm.io.market.sabr_files import backbone_of, check_forwards, read_parameters, with_fit
from jaxlgm.io.market.sections import VolSection
from jaxlgm.io.market.smiles import BySwaption, SmileQuotes, matrix_of, smile_of
from jaxlgm.io.market.strike_labels import SmileAxis
from jaxlgm.io.market.vol_files import VolFormat, check_plausible, read_matrix
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table
from jaxlgm.market.curves import Curves
from jaxlgm.market.pillar_swaps import forwards_on_host, pillar_swaps
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes
from jaxlgm.market.sabr_source import SabrSource


class SwaptionSection(VolSection, frozen=True, kw_only=True):
    """The settings of `[vols.INDEX]`. Its `file` is the at-the-money matrix, or a whole cube."""

    smile: Any = None  # one table, or a matrix under each offset or strike
    smile_sheet: str | None = None
    smile_quotes: SmileQuotes | None = None
    smile_axis: SmileAxis | None = None
    smile_model: Literal["linear", "sabr"] = "linear"
    beta: float | None = None
    sabr_shift: float | None = None
    sabr: Any = None  # a table of ρ and ν, in place of a smile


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
        if section.smile_model == "sabr":
            return self._with_sabr(index, section, place, lattices, warnings)
        if any(setting is not None for setting in (section.beta, section.sabr_shift, section.sabr)):
            raise InputError(f'{place}: beta, sabr_shift and sabr go with smile_model = "sabr"')
        return VolQuotes(lattices, vol_format.shift, warning="; ".join(warnings) or None)

    def _with_sabr(
        self,
        index: Index,
        section: SwaptionSection,
        place: str,
        lattices: dict[str, LatticeQuotes],
        warnings: list[str],
    ) -> VolQuotes:
        """Returns a section's lattices with SABR smiles, which are fitted to its smile or else read from a table."""
        vol_format = VolFormat.of(index, self.today, section, place)
        backbone = backbone_of(section.beta, section.sabr_shift, vol_format, place)
        smile = lattices.get("smile")
        if (smile is None) == (section.sabr is None):
            raise InputError(f"{place}: SABR needs a smile to be fitted to, or its parameters in sabr, and not both")
        if smile is None:
            table = self.open_table(section.sabr, section.for_other_files(section.smile_sheet))
            lattices = lattices | read_parameters(table, vol_format, float(backbone.beta), warnings)
        quotes = VolQuotes(lattices, vol_format.shift, warning="; ".join(warnings) or None)
        quotes = quotes.with_sabr(backbone, index, self.today)
        if smile is None:
            return quotes
        check_forwards(smile, self._forwards(index, place, smile), backbone, place)
        return with_fit(quotes, call(SabrSource.fit, quotes.sabr, self._curves(index, place), quotes.cube()), place)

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
        swaps = pillar_swaps(index, self.today, lattice.axes[0], lattice.labels[1])
        return forwards_on_host(swaps, self._curves(index, place)).reshape(lattice.values.shape[:2])
