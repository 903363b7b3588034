"""The risks that pass through SABR's parameters."""

from collections.abc import Iterable, Iterator

from jaxlgm.interfaces.slopes import ByCoefficient
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.sabr_slopes import SabrChain
from jaxlgm.measures.buckets import Buckets, DenseSlopes


class SabrRisks:
    """Turns slopes in an index's coefficients into those in its ρ and ν, and in the vols that those are fitted to."""

    def __init__(self, market: MarketData, indices: Iterable[str], buckets: Buckets) -> None:
        self._buckets = buckets
        self._chains = {
            index: SabrChain.of(quotes, market.curve_pair(index))
            for index in indices
            if (quotes := market.sabr_quotes(index))
        }

    def of(self, index: str, by_coefficient: ByCoefficient) -> Iterator[DenseSlopes]:
        """Yields the slopes in each lattice, or none if the index has no SABR smiles."""
        if chain := self._chains.get(index):
            leading_axes = by_coefficient.shape[:-1]
            for name, slopes in chain.by_lattice(by_coefficient).items():
                buckets = self._buckets.of_nodes((index, "swaption", name), slopes.shape[len(leading_axes) :])
                yield DenseSlopes(buckets.ravel(), slopes.reshape(*leading_axes, -1), chain.quotes.bump_of(name))
