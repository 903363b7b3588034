"""Fitting LGM to one deal's instruments, by any strategy."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._types import PerCall
from jaxlgm.calibration import amortizers, solve_h
from jaxlgm.calibration.instruments import Instruments, break_even_shifts, standard_instruments
from jaxlgm.calibration.problem import FittedModel, Problem, SeriesFit, fit_of
from jaxlgm.calibration.selection import LINEAR_ZETA
from jaxlgm.calibration.solve_zeta import fit_zeta, matches
from jaxlgm.calibration.strategy import Amortizer, Given, Series, Strikes
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.gaussian.term_structures import (
    ConstantReversion,
    ConstantVolatility,
    IntegratedVolatility,
    Points,
    TermStructure,
)
from jaxlgm.gaussian.vanillas import european
from jaxlgm.legs.exercise import Option
from jaxlgm.legs.flows import Flows, Legs, strip_legs
from jaxlgm.numerics.roots import fixed_point
from jaxlgm.numerics.spectral import Spectral

# The boundary only sets strikes, so one grid serves every deal. It is the default grid of the public kernels.
_BOUNDARY_GRID = Spectral(256, 7.0)
_BOUNDARY_REACH = 2.5  # deviations of exposure for which the payoffs' series is kept; a little over the grid's own
_FURTHEST_BOUNDARY = 3.5  # deviations; the instruments' strikes are limited to three in any case
_BOUNDARY_TERMS = 12  # of the series for the strikes' derivative, which converges as fast as their iteration does
_BOUNDARY_DIGITS = 1.2  # the iteration converges only linearly, so it must stop later than Newton's method would


def calibrate(problem: Problem, shifts: PerCall) -> FittedModel:
    """Returns the deal's model. `shifts` are the parallel moves of the curve that bring each call to the money."""
    if not problem.strategy.series:
        return given_model(problem)
    if problem.strategy.strikes is Strikes.BOUNDARY:
        return _fitted_at_boundary(problem, shifts)
    return _fitted(problem, shifts)


def given_h(problem: Problem) -> TermStructure:
    """Returns H from the deal's constant κ, or from the curve that the run gives, unless the model has its own."""
    if problem.own_H is not None:
        return problem.own_H
    kappa = problem.parameters.mean_reversion
    curve = problem.parameters.h
    if curve is None:
        return ConstantReversion(kappa, problem.flows.dates.end)
    # This adds zero, but makes the risk to κ that to a parallel move of the curve.
    return curve._replace(mean_reversions=curve.mean_reversions + kappa - lax.stop_gradient(kappa))


def given_model(problem: Problem) -> FittedModel:
    """Returns the model of a strategy that has no instruments: from the run's ζ, or else from the deal's σ."""
    parameters = problem.parameters
    variance: TermStructure
    if Given.ZETA in problem.strategy.given and parameters.zeta:
        variance = parameters.zeta
    elif problem.own_H is not None:
        variance = IntegratedVolatility(problem.own_H, parameters.volatility)
    else:
        variance = ConstantVolatility(parameters.mean_reversion, parameters.volatility, problem.flows.dates.end)
    return FittedModel(given_h(problem), variance, variance.at(problem.option.calls.expiry), fit=None)


def instruments_of(problem: Problem, shifts: PerCall) -> list[Instruments]:
    """Returns each series of the strategy's instruments, with their strikes and market prices."""
    all_series = problem.strategy.series
    bumps = problem.parameters.bumps
    quoted_series = []
    for number, (series, swaptions) in enumerate(zip(all_series, problem.instruments, strict=True)):
        instruments = _quoted_series(problem, series, swaptions, shifts)
        if bumps is not None:
            time_value = instruments.quotes.time_value + bumps.reshape(len(all_series), -1)[number]
            instruments = instruments._replace(quotes=instruments.quotes._replace(time_value=time_value))
        quoted_series.append(instruments)
    return quoted_series


def par_rates(legs: Legs, growth: Float[Array, "calls flows"]) -> PerCall:
    """Returns the par rate of what is left of the swap on each call, when each flow has grown by so much."""
    annuity = (legs.annuity * growth).sum(-1)
    return (legs.floating * growth).sum(-1) / jnp.where(annuity > 0, annuity, 1)


def flow_growth(exercises: Exercises, state: PerCall) -> Float[Array, "calls flows"]:
    """Returns the factor by which each flow has grown on its call, if the state is so many deviations from zero."""
    exposures = exercises.exposures()
    return jnp.exp(-exposures * (state[:, None] + 0.5 * exposures))


def _quoted_series(problem: Problem, series: Series, swaptions: Swaptions, shifts: PerCall) -> Instruments:
    """Returns one series. Only the diagonal one may be shaped to the exercises of an amortizing deal."""
    curves = problem.market.curves
    cube = problem.market.cube(series.vols)
    method = problem.strategy.amortizer
    if series is not Series.DIAGONAL or method is Amortizer.NONE:
        return standard_instruments(curves, cube, swaptions, shifts, problem.strategy.rule)

    receivers = problem.flows._replace(values=problem.option.direction * problem.flows.values)
    if method.is_basket:
        annuity = strip_legs(curves, problem.option.strip).annuity
        return amortizers.basket(method, curves, cube, swaptions, receivers, annuity)
    match_sets_strike = problem.strategy.strikes is Strikes.DEAL and problem.is_plain
    return amortizers.matched(method, curves, cube, swaptions, receivers, None if match_sets_strike else shifts)


def _fitted_at_boundary(problem: Problem, shifts: PerCall) -> FittedModel:
    """Returns the model whose instruments are struck at the exercise boundary of that same model."""
    legs = strip_legs(problem.market.curves, problem.option.strip)

    def shifts_at_boundary(shifts: PerCall) -> PerCall:
        exercises = _fitted(problem, shifts).exercises(problem)
        zeta = deviation(exercises.zeta) ** 2
        rollback = _BOUNDARY_GRID.rollback(zeta, exercises.payoffs(_BOUNDARY_GRID.nodes, _BOUNDARY_REACH))
        boundary = jnp.clip(rollback.boundary, -_FURTHEST_BOUNDARY, _FURTHEST_BOUNDARY)
        strikes = par_rates(legs, flow_growth(exercises, boundary))
        return with_padding_repeated(break_even_shifts(Flows(legs.dates, legs.receiver(strikes))), problem.option)

    shifts, settled = fixed_point(shifts_at_boundary, shifts, terms=_BOUNDARY_TERMS, digits=_BOUNDARY_DIGITS)
    model = _fitted(problem, shifts)
    assert model.fit
    return model._replace(fit=model.fit._replace(strikes_settled=settled))


def with_padding_repeated(per_call: PerCall, option: Option) -> PerCall:
    """Returns a value for each call, with the calls that are padding given that of the last real one."""
    return per_call[jnp.minimum(jnp.arange(len(per_call)), option.count - 1)]


def _fitted(problem: Problem, shifts: PerCall) -> FittedModel:
    """Returns the model that matches the strategy's instruments at the strikes that the `shifts` give."""
    strategy = problem.strategy
    first, *others = instruments_of(problem, shifts)
    if Given.ZETA in strategy.given and problem.parameters.zeta:
        return _h_from_given_zeta(problem, first, problem.parameters.zeta)
    if not others:
        H = given_h(problem)
        variance, first_fit = _zeta_from(first, H)
        return FittedModel(H, variance, problem.on_calls(variance), fit_of([first_fit]))
    if strategy.series[1] is Series.ROW:
        return _h_from_row(problem, first, others[0])
    return _from_two_series(problem, first, others[0])


def _zeta_from(instruments: Instruments, H: TermStructure) -> tuple[Points, SeriesFit]:
    """Returns the ζ that matches one series when H is known, held level where it would fall."""
    quotes = instruments.quotes
    solved, time_value = fit_zeta(
        instruments.values, instruments.legs.dates.map(H.at), quotes.time_value, quotes.deviation
    )
    never = jnp.zeros_like(solved.held_level)
    fit = SeriesFit(instruments, time_value, solved.held_level, infeasible=never, converged=solved.converged)
    return Points(instruments.pillars.expiry, solved.zeta), fit


def _h_from_given_zeta(problem: Problem, instruments: Instruments, variance: Points) -> FittedModel:
    is_row = problem.strategy.series[0] is Series.ROW
    solution = solve_h.one_series(instruments, jnp.sqrt(variance.at(instruments.pillars.expiry)), is_row)
    zeta = variance.at(problem.option.calls.expiry)
    return FittedModel(solution.H, variance, zeta, fit_of([_repriced(instruments, solution)]))


def _h_from_row(problem: Problem, first: Instruments, row: Instruments) -> FittedModel:
    """The row fixes H up to its scale. The first series then sets ζ, on the row's own expiry too."""
    solution = solve_h.one_series(row, jnp.sqrt(LINEAR_ZETA * row.pillars.expiry), is_row=True)
    variance, first_fit = _zeta_from(first, solution.H)
    row_fit = _repriced(row, solution._replace(deviation=jnp.sqrt(variance.at(row.pillars.expiry))))
    return FittedModel(solution.H, variance, problem.on_calls(variance), fit_of([first_fit, row_fit]))


def _from_two_series(problem: Problem, long: Instruments, short: Instruments) -> FittedModel:
    """Two swaptions on each expiry give both ζ there and a slope of H."""
    short = solve_h.distinct(long, short)
    solution = solve_h.two_series(long, short)
    variance = Points(long.pillars.expiry, solution.deviation**2)
    fit = fit_of([_repriced(long, solution), _repriced(short, solution)])
    return FittedModel(solution.H, variance, problem.on_calls(variance), fit)


def _repriced(instruments: Instruments, solution: solve_h.Solution) -> SeriesFit:
    """Returns how a solution for H prices a series. A miss means that H or ζ would have had to fall."""
    time_value = european(instruments.values, instruments.legs.dates.map(solution.H.at), solution.deviation**2)
    missed = ~matches(time_value, instruments.quotes.time_value, instruments.quotes.deviation)
    converged = solution.settled & jnp.isfinite(time_value)
    return SeriesFit(instruments, time_value, held_level=jnp.zeros_like(missed), infeasible=missed, converged=converged)
