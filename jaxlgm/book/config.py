"""The run configuration."""

from typing import Any, Literal

from jaxlgm._errors import InputError
from jaxlgm.io.tables.file_options import FileOptions

LARGEST_MEAN_REVERSION = 1.0
LARGEST_SKEW = 3.0
MODELS = ("lgm", "qgm", "lmm", "smm")
SOLVERS = ("spectral", "hagan", "pde")


class Config(FileOptions, frozen=True, kw_only=True):
    """Settings of a run: the keys of a configuration file. A deal's own column wins over a setting of the same name."""

    mean_reversion: float = 0.03
    tolerance_bp: float = 0.003  # the error allowed to the spectral solver, in bp of notional
    solver: Literal["spectral", "hagan", "pde"] = "spectral"
    resolution: float = 1.0  # multiplies the points and steps of the other two solvers

    model: str = "lgm"
    skew: float | None = None  # QGM's γ; None fits it to each deal's smile
    factors: int = 3  # of a market model, in each currency
    upper_bound: bool = False
    simulation: Any = None  # a table of a market model's further settings

    device: str | None = None  # "cpu" or "gpu" for all of that kind, or one such as "gpu:1"; None for JAX's default
    precision: Literal["float64", "float32"] = "float64"
    cluster: Any = None  # the address of a Dask scheduler, or a client

    strategy: str = "diagonal"
    strikes: str = "deal"
    amortizer: str = "auto"  # payoff matching where the notional varies
    column_tenor: str = "1Y"
    long_column_tenor: str = "10Y"
    min_spacing: str | None = None  # between the expiries of instruments; None keeps them all
    adjusters: bool = True  # the options inside coupons take the market's caplet vols

    carry: (
        tuple[str, ...] | str
    ) = ()  # columns of the deals file that are no terms, and need no warning for being unread

    # What a strategy may take as given, each by tenor or by years from the valuation date.
    kappa_curve: dict[Any, Any] | None = None
    h_curve: dict[Any, Any] | None = None
    zeta_curve: dict[Any, Any] | None = None

    # Each a path or a DataFrame.
    kappa_matrix: Any = None  # κ by maturity and non-call period, for deals that give none
    instruments: Any = None  # for the custom strategies

    def __post_init__(self) -> None:
        FileOptions.__post_init__(self)
        if not abs(self.mean_reversion) < LARGEST_MEAN_REVERSION:
            raise InputError(f"mean_reversion = {self.mean_reversion} is 100% or more; 3% is written 0.03")
        if not 0 < self.tolerance_bp <= 10:
            raise InputError(f"tolerance_bp = {self.tolerance_bp} must be above 0 and at most 10")
        if self.solver not in SOLVERS:
            raise InputError(f"solver = {self.solver!r} is not one of {', '.join(SOLVERS)}")
        if self.model not in MODELS:
            raise InputError(f"model = {self.model!r} is not one of {', '.join(MODELS)}")
        if self.skew is not None and not (self.model == "qgm" and abs(self.skew) <= LARGEST_SKEW):
            raise InputError(f'skew = {self.skew} needs model = "qgm", and must be from −3 to 3; 1 is like lognormal')
        if not 1 <= self.factors <= 120:
            raise InputError(f"factors = {self.factors} must be from 1 to 120")
        if not self.is_simulated and (self.upper_bound or self.simulation):
            raise InputError('upper_bound and simulation need model = "lmm" or "smm"')
        if self.precision not in ("float64", "float32"):
            raise InputError(f"precision = {self.precision!r} must be float64 or float32")
        if not 0.1 <= self.resolution <= 8:
            raise InputError(f"resolution = {self.resolution} must be from 0.1 to 8")

    @property
    def is_simulated(self) -> bool:
        return self.model in ("lmm", "smm")

    @property
    def carried_columns(self) -> tuple[str, ...]:
        """The names in `carry`. An entry may be one name, or several with commas between."""
        entries = (self.carry,) if isinstance(self.carry, str) else tuple(self.carry)
        return entries + tuple(name.strip() for entry in entries if "," in entry for name in entry.split(","))
