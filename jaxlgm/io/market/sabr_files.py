"""The settings that give an index SABR smiles, and the table of parameters that they may name."""

from dataclasses import replace

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.io.market.holes import without_holes
from jaxlgm.io.market.lattice_tables import lattice_of_rows
from jaxlgm.io.market.vol_files import LARGEST_SHIFT, VolFormat, tenor_years, vol_reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes
from jaxlgm.market.sabr_source import SabrFit
from jaxlgm.numerics.sabr import LARGEST_RHO, Backbone

_LARGEST_NU = 10.0  # beyond even the shortest options', so a larger one is a percentage without its sign
_LEAST_STRIKES = 2  # away from the money, since ρ and ν are two unknowns


def backbone_of(beta: float | None, shift: float | None, vol_format: VolFormat, place: str) -> Backbone:
    """Returns the backbone that the settings `beta` and `sabr_shift` give, or raises `InputError`."""
    if beta is None or not 0 <= beta <= 1:
        raise InputError(f'{place}: smile_model = "sabr" needs a beta from 0 to 1')
    if shift is not None and not 0 <= shift <= LARGEST_SHIFT:
        raise InputError(f'{place}: sabr_shift = {shift} is not from 0 to {LARGEST_SHIFT:.0%}; write 0.02 or "2%"')
    if vol_format.is_lognormal:
        if shift not in (None, vol_format.shift):
            raise InputError(f"{place}: sabr_shift = {shift} must be the lognormal vols' own, {vol_format.shift}")
        shift = vol_format.shift
    elif shift is None and beta > 0:
        shift = 0.0
    return Backbone(np.float64(beta), None if shift is None else np.float64(shift))


def read_parameters(table: Table, vol_format: VolFormat, beta: float, warnings: list[str]) -> dict[str, LatticeQuotes]:
    """Returns the lattices of ρ and ν from a table with a row for each pillar. Any doubt is added to `warnings`."""
    reader = vol_reader(table)
    reader.require_columns(["expiry", "tenor", "rho", "nu"])
    reader.require_values("rho", "nu")
    if not len(table):
        raise InputError(f"{table.source}: no parameters")
    rho = reader.numbers("rho")
    nu = reader.numbers("nu")
    reader.refuse(np.abs(rho) > LARGEST_RHO, "rho", f"{{}} is not from −{LARGEST_RHO} to {LARGEST_RHO}")
    reader.refuse((nu < 0) | (nu > _LARGEST_NU), "nu", f"{{}} is not from 0 to {_LARGEST_NU:g}; write 0.3 or 30%")
    reader.refuse(np.abs(reader.numbers("beta") - beta) > 0, "beta", f"{{}} is not the section's beta, {beta:g}")
    if reader.has("alpha"):
        warnings.append(f"{table.source}: alpha is not read, since it follows from the vols at the money")

    axes = {"expiry": vol_format.parse_expiry, "tenor": tenor_years}
    return {
        "rho": without_holes(lattice_of_rows(reader, axes, "rho", rho), table.source, warnings),
        "nu": without_holes(lattice_of_rows(reader, axes, "nu", nu), table.source, warnings=[]),  # it has the same
    }


def check_forwards(smile: LatticeQuotes, forwards: np.ndarray, backbone: Backbone, place: str) -> None:
    """Raises `InputError` unless a smile has enough strikes for a fit, and its forwards are above minus the shift."""
    if np.count_nonzero(smile.axes[2]) < _LEAST_STRIKES:
        raise InputError(f"{place}: SABR needs a smile with {_LEAST_STRIKES} strikes or more away from the money")
    if backbone.shift is not None and (forwards + backbone.shift <= 0).any():
        expiry, tenor = np.unravel_index(forwards.argmin(), forwards.shape)
        swaption = f"{smile.labels[0][expiry]} by {smile.labels[1][tenor]}"
        raise InputError(f"{place}: the {swaption} forward is {forwards.min():.3%}, so SABR needs a larger sabr_shift")


def with_fit(quotes: VolQuotes, fit: SabrFit, place: str) -> VolQuotes:
    """Returns the quotes with their fit, and with a warning if any were left out. Raises `InputError` if it failed."""
    expiries, tenors, _ = quotes.lattices["smile"].labels
    if len(failed := np.argwhere(~np.isfinite(fit.parameters).all(-1))):
        expiry, tenor = failed[0]
        raise InputError(f"{place}: SABR cannot be fitted to the {expiries[expiry]} by {tenors[tenor]} smile")
    warnings = [quotes.warning]
    if left_out := np.isnan(fit.misses).sum():
        warnings.append(f"{place}: {left_out} strikes of the smile are too low for SABR's shift, and are left out")
    return replace(quotes, sabr_misses=np.nan_to_num(fit.misses), warning="; ".join(filter(None, warnings)) or None)
