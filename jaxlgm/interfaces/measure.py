"""What an output must offer. `jaxlgm.book.runner.measure_book` runs any of them over a book."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Generic, TypeVar

from jaxlgm._types import DealFlags
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.interfaces.valuation import Valuation

Taken = TypeVar("Taken")
Result = TypeVar("Result")


class Measure(ABC, Generic[Taken, Result]):
    """Something that is found for each batch of a book beside its prices, and is then put together.

    A deal's swap and its option are in different batches, and either may fail. So nothing is summed until every batch
    is done. A measure is pickled for the workers of a cluster.
    """

    needs_flows: ClassVar[bool] = False  # it reads an option's flows, which the engine on moments never lays out
    is_paged: ClassVar[bool] = False  # its `parts` all go on pages, so deals of any kinds can share a parcel
    most_padded: int = 1024  # deals in a padded batch, for each CPU device; so many keep a thread busy for a while
    most_paged: int | None = None  # the same for a batch on pages; None takes a whole parcel

    def parts(self, product: Product, resolver: Resolver, model: Model) -> Iterator[Part]:
        """Yields a block's deals laid out for their engines. Most measures take them as they are priced."""
        return product.resolve(resolver, model)

    @abstractmethod
    def take(self, valuation: Valuation) -> Taken:
        """Returns what it needs of one batch. It runs on any thread or worker, and may add to the valuation's notes."""

    def merged(self, parts: list[Taken]) -> list[Taken]:
        """Returns what has been taken so far, in fewer parts if they are too large to keep apart."""
        return parts

    @abstractmethod
    def combine(self, parts: Sequence[Taken], is_priced: DealFlags) -> Result:
        """Returns the result for the whole book. `is_priced` is false for the deals that failed anywhere."""
