"""The second factor's parameters, as a run's setting and as deals' columns."""

from msgspec import Struct, structs

from jaxlgm._errors import InputError
from jaxlgm.interfaces.columns import Number, between
from jaxlgm.interfaces.model import Parameter
from jaxlgm.parsers.schemas import convert


class SecondFactorSetting(Struct, frozen=True):
    """The setting `second_factor`, whose meanings are given in `SecondFactor`."""

    mean_reversion: float
    volatility_ratio: float
    correlation: float

    def by_column(self) -> dict[str, float]:
        """Returns the values under the names of their columns."""
        return {f"second_{name}": value for name, value in structs.asdict(self).items()}


# These bounds are judgements. They take in any published fit of G2++, and catch a percentage without its sign.
LOWEST = SecondFactorSetting(mean_reversion=-0.1, volatility_ratio=0.0, correlation=-1.0)
HIGHEST = SecondFactorSetting(mean_reversion=3.0, volatility_ratio=5.0, correlation=1.0)

_BUMP = 0.01  # of each parameter, for its row in the risk table


def _parameter(name: str, meaning: str) -> Parameter:
    low, high = getattr(LOWEST, name), getattr(HIGHEST, name)
    limit = between(low, high, f"{{}} is not from {low:g} to {high:g}")
    column = Number(f"second_{name}", f"under [two factors](two-factors.md), {meaning}", limits=(limit,))
    return Parameter(column, bucket=column.name, bump=_BUMP)


PARAMETERS = (
    _parameter("mean_reversion", "the second's κ (from the configuration, else fitted)"),
    _parameter("volatility_ratio", "the second's σ over the first's (likewise)"),
    _parameter("correlation", "that of their moves (likewise)"),
)


def read_second_factor(setting: object) -> SecondFactorSetting:
    """Returns the setting as a user wrote it, checked. Raises `InputError` if it cannot be used."""
    second = convert(setting, SecondFactorSetting, "second_factor")
    for name, value in structs.asdict(second).items():
        low, high = getattr(LOWEST, name), getattr(HIGHEST, name)
        if not low <= value <= high:
            raise InputError(f"second_factor: {name} = {value} is not from {low:g} to {high:g}")
    return second
