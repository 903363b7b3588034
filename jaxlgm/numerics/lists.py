"""Lists of unequal length inside a compiled program: one for each deal, end to end in arrays of a fixed size.

A program over such arrays does not depend on any deal's length. The slots after the last list repeat its last item, so
that they hold valid numbers.
"""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Shaped

Items = TypeVar("Items")

# One small matrix sums this many items, and every array's size is a multiple of it. It is a judgement: the work for
# each item grows with the block, and the number of levels of blocks falls.
BLOCK = 16

# Up to this many rows are summed by one matrix, and more are summed block by block. It is a judgement between work that
# is quadratic in the rows and the operations of one more level.
_LARGEST_MATRIX = 256


class _LookBack(NamedTuple):
    """The progress of a search for the largest value up to each slot."""

    best: Int[Array, "slots"]  # the slot with the largest value among the last `distance`
    distance: Int[Array, ""]
    has_changed: Bool[Array, ""]  # in the last pass


class Slots(NamedTuple):
    """Which deal each slot belongs to, and where each deal's list lies."""

    owner: Int[Array, "slots"]
    first: Int[Array, "deals"]  # the slot in which each list begins
    counts: Int[Array, "deals"]  # the length of each list

    def per_slot(self, per_deal: Shaped[Array, "*batch deals"]) -> Shaped[Array, "*batch slots"]:
        """Returns for each slot the value of its deal. The deals are on the last axis."""
        return pick(per_deal, self.owner)

    def place(self, deal: Int[Array, "*shape"], position: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
        """Returns the slot that holds the item at a position in a deal's list."""
        return pick(self.first, deal) + position

    @property
    def is_used(self) -> Bool[Array, "slots"]:
        """Whether each slot holds an item, and is not padding after the last list."""
        return self._numbers < self.counts.sum()

    @property
    def position(self) -> Int[Array, "slots"]:
        """Each item's place in its own list."""
        return jnp.minimum(self._numbers - self.per_slot(self.first), self.per_slot(self.counts) - 1)

    @property
    def remaining(self) -> Int[Array, "slots"]:
        """How many items follow each in its own list."""
        return jnp.maximum(self.per_slot(self.first + self.counts) - 1 - self._numbers, 0)

    def totals(self, values: Float[Array, "slots"]) -> Float[Array, "deals"]:
        """Returns the sum over each deal's list."""
        return jax.ops.segment_sum(jnp.where(self.is_used, values, 0), self.owner, len(self.first), mode="clip")

    def any(self, flags: Bool[Array, "slots"]) -> Bool[Array, "deals"]:
        """Returns whether a flag is set anywhere in each deal's list."""
        return self.totals(flags.astype(jnp.int32)) > 0

    def largest_so_far(self, values: Float[Array, "slots"]) -> Int[Array, "slots"]:
        """Returns for each slot the one that has the largest value up to it in its list; of equals, the latest.

        Each pass looks twice as far back as the last, and they stop when one changes nothing.
        """
        position = self.position
        numbers = self._numbers
        frozen = lax.stop_gradient(values)

        def look_back(search: _LookBack) -> _LookBack:
            earlier_best = pick(search.best, numbers - search.distance)
            is_in_list = position >= search.distance
            is_larger = is_in_list & (pick(frozen, earlier_best) > pick(frozen, search.best))
            return _LookBack(
                best=jnp.where(is_larger, earlier_best, search.best),
                distance=2 * search.distance,
                has_changed=is_larger.any(),
            )

        start = _LookBack(best=numbers, distance=jnp.int32(1), has_changed=jnp.array(True))
        return lax.while_loop(lambda search: search.has_changed, look_back, start).best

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
        """The number of each slot, counted from zero across all the lists."""
        return jnp.arange(len(self.owner), dtype=jnp.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Listed(Generic[Items]):
    """A tree of arrays whose last axis runs over the slots. Lists on one `axis` have the same slots."""

    axis: str = field(metadata={"static": True})
    items: Items
    slots: Slots


def pick(table: Shaped[Array, "*batch entries"], places: Int[Array, "*shape"]) -> Shaped[Array, "..."]:
    """Returns the entries of a table at some places on its last axis. A place outside gives the nearest."""
    entries = jnp.take(table, places, axis=-1, mode="clip")
    # Fused with a look-up, the arithmetic that follows would not be vectorised.
    return lax.optimization_barrier(entries)


def _suffix_sums(terms: Float[Array, "slots terms"], remaining: Int[Array, "slots"]) -> Float[Array, "slots terms"]:
    """Returns the sum of each row and of the `remaining` rows after it.

    Within each block of rows that is a product with a matrix of zeros and ones. What lies beyond a block is the same
    problem for the blocks' first rows. No sum is a difference of larger ones, so no deal loses precision to another.
    """
    slots = len(terms)
    block_size = slots if slots <= _LARGEST_MATRIX else BLOCK
    shortfall = -slots % block_size
    if shortfall:
        return _suffix_sums(jnp.pad(terms, ((0, shortfall), (0, 0))), jnp.pad(remaining, (0, shortfall)))[:slots]

    rows = jnp.arange(block_size, dtype=jnp.int32)
    distance = rows - rows[:, None]  # from the row that is summed for, to the row that may be included
    remaining = remaining.reshape(-1, block_size)
    includes = ((distance >= 0) & (distance <= remaining[..., None])).astype(terms.dtype)
    sums = jnp.matmul(includes, terms.reshape(-1, block_size, terms.shape[-1]), precision="highest")
    if block_size < slots:
        from_block_starts = _suffix_sums(sums[:, 0], remaining[:, 0] // block_size)
        reaches_next_block = remaining >= block_size - rows
        sums += jnp.where(reaches_next_block[..., None], jnp.roll(from_block_starts, -1, 0)[:, None], 0)
    return lax.optimization_barrier(sums).reshape(terms.shape)
