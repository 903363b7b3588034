"""From a price's slopes in SABR's parameters to its slopes in the vols that those were fitted to."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._programs import call
from jaxlgm.market.curves import Curves
from jaxlgm.market.quotes import VolQuotes
from jaxlgm.market.sabr_source import PARAMETERS, FitSlopes, SabrSource
from jaxlgm.numerics.interpolation import linear_weights


@dataclass(frozen=True, eq=False)
class SabrChain:
    """The chain rule through the parameters of one index."""

    quotes: VolQuotes
    fit: FitSlopes | None  # None if the parameters are given

    @classmethod
    def of(cls, quotes: VolQuotes, curves: Curves) -> "SabrChain":
        """Returns the rule for some swaption vols that have SABR smiles."""
        is_fitted = "smile" in quotes.lattices
        return cls(quotes, call(SabrSource.fit_slopes, quotes.sabr, curves, quotes.cube()) if is_fitted else None)

    def by_lattice(self, by_coefficient: Float[ndarray, "*deals coefficients"]) -> dict[str, Float[ndarray, "..."]]:
        """Returns slopes in the unpadded lattices of ρ and ν, and those that a fit adds in the smile and the matrix.

        ρ and ν are the last of the coefficients.
        """
        source = self.quotes.sabr
        assert source is not None
        shape = (len(PARAMETERS), *source.padded_shape)
        padded = by_coefficient[..., -np.prod(shape) :].reshape(*by_coefficient.shape[:-1], *shape)
        by_parameter = padded[..., : len(source.expiries), : len(source.tenors)]
        slopes = dict(zip(PARAMETERS, np.moveaxis(by_parameter, -3, 0), strict=True))
        if self.fit is None:
            return slopes

        slopes["smile"] = np.einsum("...pet,etpk->...etk", by_parameter, self.fit.spreads)
        by_pillar_vol = np.einsum("...pet,etp->...et", by_parameter, self.fit.at_the_money)
        expiries, tenors = self.quotes.lattices["atm"].axes
        by_tenor = np.einsum("...et,tn->...en", by_pillar_vol, linear_weights(np.asarray(source.tenors), tenors))
        slopes["atm"] = np.einsum("...en,em->...mn", by_tenor, linear_weights(np.asarray(source.expiries), expiries))
        return slopes
