"""The arguments and flags that the commands share. Heavy imports wait until a command runs, so that help is instant."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

if TYPE_CHECKING:
    from jaxlgm.io.config import Config

DealsFile = Annotated[Path, Parameter(help="The deals file.")]
MarketFile = Annotated[Path, Parameter(help="The market file (TOML).")]
OutFile = Annotated[Path | None, Parameter(help="Write the table to this file instead of printing it.")]
Full = Annotated[bool, Parameter(help="Print every row of a long table on a terminal, and every message.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Run:
    """The flags of every command that reads deals. All but the two files are like-named settings of `Config`."""

    market: MarketFile
    config: Annotated[Path | None, Parameter(help="The run configuration (TOML). The flags below override it.")] = None
    model: Annotated[str | None, Parameter(help="lgm; lgm2; qgm for skew; or the market models lmm and smm.")] = None
    skew: Annotated[float | None, Parameter(help="QGM's γ: 0 is normal, 1 like lognormal. Fitted if not given.")] = None
    factors: Annotated[int | None, Parameter(help="Of a market model (3).")] = None
    upper_bound: Annotated[bool | None, Parameter(help="Add a market model's Andersen-Broadie bound.")] = None
    strategy: Annotated[str | None, Parameter(help="The calibration, such as diagonal or diagonal+row.")] = None
    strikes: Annotated[str | None, Parameter(help="Of the instruments: deal, atm or boundary.")] = None
    amortizer: Annotated[str | None, Parameter(help="auto, payoff, ratio, basket-a, basket-b or none.")] = None
    solver: Annotated[str | None, Parameter(help="spectral, hagan or pde.")] = None
    device: Annotated[str | None, Parameter(help="cpu or gpu for all of that kind, or one such as gpu:1.")] = None
    precision: Annotated[str | None, Parameter(help="float64, or float32 for cards with slow doubles.")] = None
    cluster: Annotated[str | None, Parameter(help="The address of a Dask scheduler.")] = None
    date_order: Annotated[str | None, Parameter(help="dmy or mdy, where the deals file does not show which.")] = None
    decimal: Annotated[str | None, Parameter(help="The deals file's decimal mark, where it does not show it.")] = None
    encoding: Annotated[str | None, Parameter(help="The deals file's code page, such as cp1250.")] = None
    sheet: Annotated[str | None, Parameter(help="The sheet that holds the deals.")] = None
    party: Annotated[str | None, Parameter(help="The party of an FpML document whose side we are on.")] = None
    carry: Annotated[
        list[str] | None,
        Parameter(help="Columns that are no terms, with commas between: carry them to the output without a warning."),
    ] = None

    def checked_config(self, outputs: list[Path | None], *inputs: Path) -> "Config":
        """Returns the run's configuration, once the files to be written have been checked against those to be read."""
        from jaxlgm.io.config import config_with_flags
        from jaxlgm.io.results.output import check_destinations

        check_destinations(outputs, [*inputs, self.market, self.config])
        given_flags = {name: value for name, value in asdict(self).items() if value is not None}
        settings = {name: value for name, value in given_flags.items() if name not in ("market", "config")}
        return config_with_flags(self.config, settings)
