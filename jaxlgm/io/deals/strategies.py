"""The strategy of each deal: from its own columns, its product, and the run's model and settings."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.book.config import Config
from jaxlgm.calibration.strategy import HULL_WHITE, STRATEGIES, Amortizer, Dynamics, Given, Series, Strategy, Strikes
from jaxlgm.devices.rows import groups
from jaxlgm.io.deals.calibration_settings import CURVES, PARSERS, setting
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.terms import Family


def _lacking(strategy: Strategy, config: Config) -> str | None:
    needed = [CURVES[given] for given in strategy.given if given in CURVES] + ["instruments"] * (
        Series.CUSTOM in strategy.series
    )
    missing = [name for name in needed if getattr(config, name) is None]
    if missing:
        return f"the strategy needs the setting {' and '.join(missing)}"
    return (
        "a basket sets its own strikes, so strikes must be deal"
        if strategy.amortizer.is_basket and strategy.strikes is not Strikes.DEAL
        else None
    )


def _unfit_for_qgm(strategy: Strategy, family: Family) -> str | None:
    if not family.is_plain_swap:
        return "QGM prices options on plain swaps only"
    if not strategy.series:
        return "a given model leaves no smile to fit; give skew" if strategy.dynamics is Dynamics.QGM_FITTED else None
    if strategy.kernel.given not in ((Given.KAPPA,), (Given.H,)):
        return "QGM fits only ζ, so its strategy must be one series with κ or H given"
    is_lgm_only = strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket
    return "boundary strikes and baskets are for LGM" if is_lgm_only else None


def _unfit_for_simulation(strategy: Strategy, family: Family, config: Config) -> str | None:
    if family is Family.CROSS_CURRENCY:
        if config.model != "lmm" or config.simulation.measure == "terminal" or config.simulation.rule != "regression":
            return "a cross-currency deal needs --model lmm, the spot measure and the regression rule"
    elif family is not Family.PLAIN:
        return "a market model prices European and Bermudan options on swaps only"
    is_own = (strategy.series, strategy.given) == (Strategy().series, Strategy().given)
    if not is_own or strategy.strikes is Strikes.BOUNDARY:
        return "hw_volatility, strategy and boundary strikes are for LGM; a market model has its own calibration"
    return None


def read_strategies(
    reader: Reader,
    config: Config,
    varies: Bool[ndarray, "deals"],
    families: Int[ndarray, "deals"],
    has_caplets: Bool[ndarray, "deals"],
) -> tuple[Int[ndarray, "deals"], list[Strategy]]:
    """A code for each deal, and the strategies that the codes stand for."""
    defaults = {name: setting(config, name, parse) for name, parse in PARSERS.items()}
    if lacking := _lacking(defaults["strategy"], config):
        raise InputError(f"strategy = {config.strategy}: {lacking}")
    columns = [reader.coded(name, parse, defaults[name]) for name, parse in PARSERS.items()]
    has_volatility = reader.given("hw_volatility")
    reader.refuse(
        has_volatility & reader.given("strategy"),
        "strategy",
        "hw_volatility leaves nothing to calibrate; give one or the other",
    )
    codes, strategies = np.zeros(len(varies), np.int64), dict[Strategy, int]()
    fits_skew = ~reader.given("skew") & (config.model == "qgm" and config.skew is None)
    flags = has_volatility + 2 * varies + 4 * has_caplets + 8 * fits_skew
    for rows in groups(flags, families, *(each for each, _ in columns)):
        row, family = rows[0], Family(families[rows[0]])
        strategy, strikes, amortizer = (parsed[each[row]] for each, parsed in columns)
        amortizer = amortizer or (Amortizer.PAYOFF if varies[row] else Amortizer.NONE)
        if family.calibrates_on_caplets and strategy == Strategy() and not columns[0][0][row]:
            strategy = STRATEGIES["caplets" if has_caplets[row] else "column"]
        if has_volatility[row]:
            strategy = HULL_WHITE
        elif strategy.series:
            amortizer = amortizer if Series.DIAGONAL in strategy.series and not family.is_caplets else Amortizer.NONE
            adjusted = bool(family.has_coupons and config.adjusters and has_caplets[row])
            strategy = replace(strategy, strikes=strikes, amortizer=amortizer, adjusted=adjusted)
            if family.has_coupons and config.adjusters and not adjusted:
                reader.notes.append(Note(rows, "the market has no caplet vols, so the model's are used", fatal=False))
        if not family.is_plain_swap and (strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket):
            reader.notes.append(Note(rows, "boundary strikes and baskets are for options on plain swaps", "strategy"))
        if config.model == "qgm":
            strategy = replace(strategy, dynamics=Dynamics.QGM_FITTED if fits_skew[row] else Dynamics.QGM)
            if cause := _unfit_for_qgm(strategy, family):
                reader.notes.append(Note(rows, cause))
        if config.is_simulated:
            if cause := _unfit_for_simulation(strategy, family, config):
                reader.notes.append(Note(rows, cause))
            strategy = Strategy(strikes=strategy.strikes, dynamics=Dynamics.MARKET_MODEL)
        elif family is Family.CROSS_CURRENCY:
            reader.notes.append(Note(rows, "a cross-currency deal needs --model lmm"))
        if lacking := _lacking(strategy, config):
            reader.notes.append(Note(rows, lacking, "strategy"))
        codes[rows] = strategies.setdefault(strategy, len(strategies))
    return codes, list(strategies)
