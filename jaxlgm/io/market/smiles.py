"""From a cube as it is published to what the pricers read: a matrix at the money, and spreads over it by offset."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.io.market.cube_files import Cube
from jaxlgm.io.market.holes import without_holes
from jaxlgm.io.market.lattice_tables import MOST_NODES
from jaxlgm.market.quotes import LatticeQuotes

SmileQuotes = Literal["spreads", "vols"]
BySwaption = Float[ndarray, "expiries tenors"]
Forwards = Callable[[LatticeQuotes], BySwaption]  # gives the forward swap rate at each expiry and tenor of a lattice

# A spread shrinks to zero towards the money, while a whole vol nears the at-the-money one. This share lies midway.
_LARGEST_NEAR_SPREAD = 0.5
_LARGEST_ATM_GAP = 0.01  # between a cube's vol at the money and the matrix's, as a share; rounding gives less
_OFFSET_STEPS = np.array([5, 10, 12.5, 20, 25, 50, 100])  # in bp; the least that fits is used for a cube by strike


def matrix_of(cube: Cube, forwards: Forwards) -> LatticeQuotes:
    """Returns the at-the-money vols of a cube of whole vols, with NaN where it has none."""
    lattice = cube.lattice
    vols = np.where(lattice.values == 0, np.nan, lattice.values)
    strikes = lattice.axes[2]
    if cube.at_the_money is not None:
        at_the_money = cube.at_the_money.values
    elif cube.axis == "strike":
        at_the_money = _resampled(vols, strikes - forwards(lattice)[..., None], np.zeros(1))[..., 0]
    elif 0 in strikes:
        at_the_money = vols[..., np.searchsorted(strikes, 0)]
    else:
        raise InputError(f"{cube.source}: has no vols at the money; give those as file, and this cube as smile")
    return LatticeQuotes(lattice.names[:2], lattice.labels[:2], lattice.axes[:2], at_the_money)


def smile_of(
    cube: Cube, matrix: LatticeQuotes, quotes: SmileQuotes | None, forwards: Forwards, warnings: list[str]
) -> LatticeQuotes:
    """Returns a cube as spreads over a matrix, with a zero at the money. Any doubt is added to `warnings`.

    `quotes` says if the cube holds spreads or whole vols. By default a header says so, or else the numbers show it.
    """
    lattice = cube.lattice
    at_the_money = _read_at(matrix, lattice)
    offsets = np.broadcast_to(lattice.axes[2], lattice.values.shape)
    if cube.axis == "strike":
        offsets = offsets - forwards(lattice)[..., None]
    looks_whole = _look_like_whole_vols(lattice.values / at_the_money[..., None], offsets)
    is_whole = quotes == "vols" if quotes else looks_whole and not cube.says_spreads
    if looks_whole and not is_whole and not quotes:
        warnings.append(
            f"the smile's spreads in {cube.source} look like whole vols, but are added to the matrix; "
            'if they are whole vols, set smile_quotes = "vols"'
        )

    spreads = lattice.values
    if is_whole:
        if (spreads < 0).any():
            raise InputError(
                f'{cube.source}: a whole vol is negative; if these are spreads, set smile_quotes = "spreads"'
            )
        spreads = np.where(spreads == 0, np.nan, spreads)  # vendors write a missing vol as a zero
    if cube.axis == "offset" and 0 in lattice.axes[2]:
        middle = spreads[..., np.searchsorted(lattice.axes[2], 0)]
        at_the_money = _own_at_the_money(cube, middle, at_the_money, is_whole, warnings)
    if is_whole:
        spreads = spreads - at_the_money[..., None]
    lattice = replace(lattice, values=spreads)
    if cube.axis == "strike":
        lattice = _by_offset(lattice, offsets)
    return without_holes(_with_zero_at_the_money(lattice), cube.source, warnings)


def _own_at_the_money(
    cube: Cube, middle: BySwaption, of_matrix: BySwaption, is_whole: bool, warnings: list[str]
) -> BySwaption:
    """Returns the vols from which a cube's smiles are measured: its own at an offset of zero, where it has them.

    Spreads may stand beside the whole vol at the money, as on a vendor's screen.
    """
    is_given = np.nan_to_num(middle) != 0
    share = np.where(is_given, middle / of_matrix, 1)
    if not is_whole and (cube.says_spreads or share.min() < _LARGEST_NEAR_SPREAD) and is_given.any():
        raise InputError(f"{cube.source}: a spread must be 0 at the money, since spreads are over the matrix")
    if np.abs(share - 1).max() > _LARGEST_ATM_GAP:
        gap = np.abs(share - 1).max()
        warnings.append(f"{cube.source}: its vols at the money are up to {gap:.0%} from the matrix's, which are used")
    return np.where(is_given, middle, of_matrix)


def _read_at(matrix: LatticeQuotes, lattice: LatticeQuotes) -> BySwaption:
    """Returns a matrix's vols at the expiries and tenors of another lattice."""
    expiries, tenors, _ = lattice.axes
    matrix_expiries, matrix_tenors = matrix.axes
    by_tenor = [np.interp(expiries, matrix_expiries, column) for column in matrix.values.T]
    return np.array([np.interp(tenors, matrix_tenors, row) for row in np.transpose(by_tenor)])


def _look_like_whole_vols(shares: Float[ndarray, "*cube"], offsets: Float[ndarray, "*cube"]) -> bool:
    """Returns whether a cube's numbers, as shares of the at-the-money vols, are near one for most swaptions.

    Each swaption is judged by its nearest quote on either side of the money, whichever is smaller. A zero, which may
    stand for a missing quote, is passed over.
    """
    is_quote = np.nan_to_num(shares) != 0
    nearest = []
    for side in (offsets < 0, offsets > 0):
        distance = np.where(side & is_quote, np.abs(offsets), np.inf)
        share = np.take_along_axis(shares, distance.argmin(-1, keepdims=True), -1)[..., 0]
        nearest.append(np.where(np.isfinite(distance.min(-1)), share, np.nan))
    smaller = np.fmin(*nearest)
    verdicts = smaller[~np.isnan(smaller)] > _LARGEST_NEAR_SPREAD
    return bool(verdicts.any() and verdicts.mean() >= 1 / 2)


def _by_offset(spreads: LatticeQuotes, offsets: Float[ndarray, "expiries tenors strikes"]) -> LatticeQuotes:
    """Returns spreads by strike on evenly spaced offsets, which all swaptions share, given each quote's own offset."""
    lowest, highest = min(1e4 * offsets.min(), 0), max(1e4 * offsets.max(), 0)
    counts = np.ceil(highest / _OFFSET_STEPS) - np.floor(lowest / _OFFSET_STEPS) + 1
    step = _OFFSET_STEPS[np.argmax(counts <= MOST_NODES)]
    in_bp = step * np.arange(np.floor(lowest / step), np.ceil(highest / step) + 1)

    has_quotes = ~np.isnan(spreads.values).all(-1, keepdims=True)
    with_zero = np.concatenate([spreads.values, np.where(has_quotes, 0, np.nan)], -1)
    resampled = _resampled(with_zero, np.pad(offsets, ((0, 0), (0, 0), (0, 1))), in_bp / 1e4)
    labels = (*spreads.labels[:2], tuple(f"{offset:g}bp" for offset in in_bp))
    return LatticeQuotes(spreads.names, labels, (*spreads.axes[:2], in_bp / 1e4), resampled)


def _resampled(
    quotes: Float[ndarray, "expiries tenors strikes"],
    offsets: Float[ndarray, "expiries tenors strikes"],
    wanted: Float[ndarray, "wanted"],
) -> Float[ndarray, "expiries tenors wanted"]:
    """Returns each swaption's quotes at other offsets: linear between those that it has, and flat beyond."""
    resampled = np.full((*quotes.shape[:2], len(wanted)), np.nan)
    for swaption in np.ndindex(quotes.shape[:2]):
        order = np.argsort(offsets[swaption])
        order = order[~np.isnan(quotes[swaption][order])]
        if len(order):
            resampled[swaption] = np.interp(wanted, offsets[swaption][order], quotes[swaption][order])
    return resampled


def _with_zero_at_the_money(smile: LatticeQuotes) -> LatticeQuotes:
    """Returns a smile with a spread of zero at an offset of zero, whether or not the table had that offset.

    The node is not a quote, so its label is empty.
    """
    expiries, tenors, offsets = smile.axes
    expiry_labels, tenor_labels, offset_labels = smile.labels
    is_quote = offsets != 0
    middle = int(np.searchsorted(offsets, 0))
    labels = list(compress(offset_labels, is_quote))
    labels.insert(middle, "")
    new_offsets = np.insert(offsets[is_quote], middle, 0.0)
    swaption, offset = np.divmod(smile.written, len(offsets))
    return replace(
        smile,
        file_order=swaption * len(new_offsets) + np.searchsorted(new_offsets, offsets)[offset],
        labels=(expiry_labels, tenor_labels, tuple(labels)),
        axes=(expiries, tenors, new_offsets),
        values=np.insert(smile.values[:, :, is_quote], middle, 0.0, axis=2),
    )
