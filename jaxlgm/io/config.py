"""The run configuration, from a file, a dict or flags."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from msgspec import structs

from jaxlgm._errors import InputError
from jaxlgm.extensions import registry
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.settings import Settings
from jaxlgm.io import toml
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.models import MODELS
from jaxlgm.parsers.schemas import convert

_TABLES = ("kappa_matrix", "instruments")  # the settings that may name a file


class Config(Settings, frozen=True, kw_only=True):
    """The settings of a run, which are the keys of a configuration file. A deal's column wins over a like-named one.

    Args:
        mean_reversion: κ, for the deals that give none.
        tolerance_bp: The error allowed to the spectral solver, in bp of notional.
        solver: "spectral", or "hagan" or "pde" as an independent check.
        resolution: Multiplies the points and steps of those other two solvers.
        model: "lgm", "lgm2", "qgm", or the market models "lmm" and "smm"; or one that you have registered.
        skew: QGM's γ. None fits it to each deal's smile.
        second_factor: For "lgm2", a dict of `mean_reversion`, `volatility_ratio` and `correlation`. None fits them.
        factors: The number of factors of a market model, in each currency.
        upper_bound: Whether a market model adds the Andersen-Broadie bound.
        simulation: A dict of a market model's further settings, such as `paths`.
        device: "cpu" or "gpu" for all of that kind, or one such as "gpu:1". None takes JAX's default.
        precision: "float64", or "float32" for cards with slow doubles.
        cluster: The address of a Dask scheduler, or a client.
        strategy: The calibration, such as "diagonal" or "diagonal+row"; or one that you have registered.
        strikes: Where its instruments are struck: "deal", "atm" or "boundary".
        amortizer: What stands for an exercise whose notional varies. "auto" is payoff matching for those.
        column_tenor: The tenor of the swaptions in the series "column".
        long_column_tenor: That of the longer series in "column+column".
        min_spacing: The least time between the expiries of instruments, such as "6M". None keeps them all.
        adjusters: Whether the options inside coupons take the market's caplet vols.
        kappa_curve: κ up to each time, for a strategy that takes it as given. Times are tenors, or years from today.
        h_curve: H at some times, likewise.
        zeta_curve: ζ at some times, likewise.
        kappa_matrix: A path or a DataFrame of κ by maturity and non-call period, for the deals that give none.
        instruments: A path or a DataFrame of swaptions, for the custom strategies.
        carry: The columns of the deals file that are no terms, and need no warning for being unread.
        date_order: "dmy" or "mdy", where a file does not show which.
        decimal: "." or ",", where a file does not show which.
        encoding: The code page of a file that is not UTF-8.
        sheet: The sheet of a workbook that holds the deals.
        party: The party of an FpML document from whose side its trades are valued.

    Raises:
        InputError: If a setting is out of range, or does not go with the model.

    Example:
        >>> jaxlgm.Config(model="qgm", skew=0.5).mean_reversion
        0.03
    """

    device: str | None = None
    precision: Literal["float64", "float32"] = "float64"
    cluster: Any = None

    strategy: str = "diagonal"
    strikes: str = "deal"
    amortizer: str = "auto"
    column_tenor: str = "1Y"
    long_column_tenor: str = "10Y"
    min_spacing: str | None = None
    adjusters: bool = True
    kappa_curve: dict[Any, Any] | None = None
    h_curve: dict[Any, Any] | None = None
    zeta_curve: dict[Any, Any] | None = None
    kappa_matrix: Any = None
    instruments: Any = None

    carry: tuple[str, ...] | str = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    party: str | None = None

    def __post_init__(self) -> None:
        file_options(self)  # which checks them
        Settings.__post_init__(self)
        names = list(registry.models())
        if self.model not in names:
            raise InputError(f"model = {self.model!r} is not one of {', '.join(names)}")
        for model in MODELS:
            model.check_settings(self)
        if self.precision not in ("float64", "float32"):
            raise InputError(f"precision = {self.precision!r} must be float64 or float32")

    @property
    def is_simulated(self) -> bool:
        """Whether the model is a market model."""
        return any(model.is_simulated for model in MODELS if model.name == self.model)

    def for_other_files(self, sheet: str | None = None) -> FileOptions:
        """Returns how the tables beside the deals file are read: as it is, but for its sheet."""
        return file_options(self).for_other_files(sheet)


ConfigLike = Config | str | os.PathLike[str] | Mapping[str, object] | None


def file_options(config: Config) -> FileOptions:
    """Returns how the deals file is read."""
    return FileOptions(
        date_order=config.date_order,
        decimal=config.decimal,
        encoding=config.encoding,
        sheet=config.sheet,
        party=config.party,
    )


def carried_columns(config: Config) -> tuple[str, ...]:
    """Returns the names in `carry`. An entry may be one name, or several with commas between."""
    entries = (config.carry,) if isinstance(config.carry, str) else tuple(config.carry)
    return entries + tuple(name.strip() for entry in entries if "," in entry for name in entry.split(","))


def model_of(config: Config) -> Model:
    """Returns the run's model. It keeps only the settings for pricing, so that it can be sent to a cluster."""
    settings = Settings(**{field.name: getattr(config, field.name) for field in structs.fields(Settings)})
    if config.model not in registry.models():
        raise InputError(f"model = {config.model!r} is no longer registered")
    return registry.models()[config.model](settings)


def load_config(config: ConfigLike) -> Config:
    """Returns the configuration that a caller has given in any form."""
    if config is None:
        return Config()
    if isinstance(config, Config):
        return config
    if isinstance(config, str | os.PathLike):
        return convert(_file_settings(Path(config)), Config, str(config))
    return convert(config, Config, "config")


def config_with_flags(path: Path | None, flags: Mapping[str, object]) -> Config:
    """Returns the settings of a file, if there is one, under those of the flags.

    Only the two together are checked, since a setting in one may need a setting in the other, as a skew needs QGM.
    """
    if path is None:
        return convert(flags, Config, "the flags")
    return convert({**_file_settings(path), **flags}, Config, f"{path} with the flags" if flags else str(path))


def _file_settings(path: Path) -> dict[str, object]:
    """Returns the unchecked settings of a configuration file, whose tables are found relative to it."""
    settings = toml.load(path)
    return settings | {name: path.parent / str(settings[name]) for name in _TABLES if name in settings}
