"""Lists of unequal length inside a compiled program: one for each deal, end to end in arrays of a fixed size.

A program over such arrays does not depend on any deal's length. The slots after the last list repeat its last item, so
that they hold valid numbers.
"""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

Items = TypeVar("Items")

BLOCK = 16  # items that one small matrix sums. Every array's size is a multiple of it
_LARGEST_MATRIX = 256  # rows; more are summed block by block


class Slots(NamedTuple):
    """Which deal each slot belongs to, and where each deal's list lies."""

    owner: Int[Array, "slots"]
    first: Int[Array, "deals"]
    counts: Int[Array, "deals"]

    def each(self, per_deal: Array) -> Array:
        """Returns for each slot the value of its deal. The deals are on the last axis."""
        return pick(per_deal, self.owner)

    def place(self, deal: Int[Array, "*shape"], position: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Returns the slot that holds the item at a position in a deal's list."""
        return pick(self.first, deal) + position

    @property
    def is_used(self) -> Bool[Array, "slots"]:
        return self._numbers < self.counts.sum()

    @property
    def position(self) -> Int[Array, "slots"]:
        """Each item's place in its own list."""
        return jnp.minimum(self._numbers - self.each(self.first), self.each(self.counts) - 1)

    @property
    def remaining(self) -> Int[Array, "slots"]:
        """How many items follow each in its own list."""
        return jnp.maximum(self.each(self.first + self.counts) - 1 - self._numbers, 0)

    def totals(self, values: Float[Array, "slots"]) -> Float[Array, "deals"]:
        """Returns the sum over each deal's list."""
        return jax.ops.segment_sum(jnp.where(self.is_used, values, 0), self.owner, len(self.first), mode="clip")

    def largest_so_far(self, values: Float[Array, "slots"]) -> Int[Array, "slots"]:
        """Returns for each slot the one that has the largest value up to it in its list; of equals, the latest.

        Each pass looks twice as far back as the last, and they stop when one changes nothing.
        """
        position, numbers, values = self.position, self._numbers, lax.stop_gradient(values)

        def look_back(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            best, distance, _ = state
            earlier = pick(best, numbers - distance)
            is_larger = (position >= distance) & (pick(values, earlier) > pick(values, best))
            return jnp.where(is_larger, earlier, best), 2 * distance, is_larger.any()

        return lax.while_loop(lambda state: state[2], look_back, (numbers, jnp.int32(1), jnp.array(True)))[0]

    def sums_from(
        self, terms: Float[Array, "slots terms"], deal: Int[Array, "n"], position: Int[Array, "n"]
    ) -> Float[Array, "terms n"]:
        """Returns the sums of the `terms` from a position in a deal's list to its end; zero if that is past it.

        The terms must be finite, since those of other deals are multiplied by zero.
        """
        sums = jnp.take(_suffix_sums(terms, self.remaining), self.place(deal, position), axis=0, mode="clip")
        return jnp.where(position < pick(self.counts, deal), lax.optimization_barrier(sums.T), 0)

    @property
    def _numbers(self) -> Int[Array, "slots"]:
        return jnp.arange(len(self.owner), dtype=jnp.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Listed(Generic[Items]):
    """A tree of arrays whose last axis runs over the slots. Lists on one `axis` have the same slots."""

    axis: str = field(metadata={"static": True})
    items: Items
    slots: Slots


def pick(table: Array, places: Int[Array, "*shape"]) -> Array:
    """Returns the entries of a table at some places on its last axis. A place outside gives the nearest."""
    found = jnp.take(table, places, axis=-1, mode="clip")
    return lax.optimization_barrier(found)  # fused with a look-up, the arithmetic that follows would not be vectorised


def _suffix_sums(terms: Float[Array, "slots terms"], remaining: Int[Array, "slots"]) -> Float[Array, "slots terms"]:
    """Returns the sum of each row and of the `remaining` rows after it.

    Within each block of rows that is a product with a matrix of zeros and ones. What lies beyond a block is the same
    problem for the blocks' first rows. No sum is a difference of larger ones, so no deal loses precision to another.
    """
    slots = len(terms)
    size = slots if slots <= _LARGEST_MATRIX else BLOCK
    if excess := -slots % size:
        return _suffix_sums(jnp.pad(terms, ((0, excess), (0, 0))), jnp.pad(remaining, (0, excess)))[:slots]
    steps = jnp.arange(size, dtype=jnp.int32)
    distance, remaining = steps - steps[:, None], remaining.reshape(-1, size)
    includes = ((distance >= 0) & (distance <= remaining[..., None])).astype(terms.dtype)
    sums = jnp.matmul(includes, terms.reshape(-1, size, terms.shape[-1]), precision="highest")
    if size < slots:
        beyond = _suffix_sums(sums[:, 0], remaining[:, 0] // size)
        sums += jnp.where((remaining >= size - steps)[..., None], jnp.roll(beyond, -1, 0)[:, None], 0)
    return lax.optimization_barrier(sums).reshape(terms.shape)
