"""A run with the shapes of a large GPU, on the CPU, counting its calls, padding and copies. It times nothing."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import jax
import numpy as np

from jaxlgm.devices import chunks, pages, placement
from jaxlgm.engines.moments import sweeps

MEMORY = 30 * 10**9  # bytes


@dataclass
class Counts:
    calls: Counter[str] = field(default_factory=Counter)  # by program
    needed: Counter[str] = field(default_factory=Counter)  # work by stage, in slots or in points² × steps
    padded: Counter[str] = field(default_factory=Counter)
    bytes_sent: int = 0
    bytes_fetched: int = 0

    def padding(self, stage: str) -> float:
        """Returns the share that padding adds to the work of "pages" or of "rollback"."""
        return self.padded[stage] / self.needed[stage] - 1


@contextmanager
def mock_card() -> Iterator[Counts]:
    """Gives the counts of whatever is run inside, as if on one card. It is for one run at a time."""
    counts = Counts()

    def counted(compile: Callable[..., Any]) -> Callable[..., Any]:
        def compiled(function: Any, name: tuple, *examples: Any, **options: Any) -> Callable[..., Any]:
            program = compile(function, name, *examples, **options)

            def call(*arguments: Any) -> Any:
                counts.calls[name[0].__name__] += 1
                counts.bytes_sent += sum(
                    each.nbytes for each in jax.tree.leaves(arguments) if isinstance(each, np.ndarray)
                )
                return program(*arguments)

            return call

        return compiled

    def mapped(self: pages.Pages, *arguments: Any) -> Any:
        for axis, rows in self.rows.items():
            counts.needed["pages"] += len(rows.owner)
            counts.padded["pages"] += len(self) * self.sizes[axis]
        return map_pages(self, *arguments)

    def collected(self: pages.Pages, results: Any) -> Any:
        counts.bytes_fetched += sum(each.nbytes for each in jax.tree.leaves(results))
        return collect(self, results)

    def figures(self: sweeps.Sweep) -> Any:
        counts.needed["rollback"] += self.grid.points**2 * len(self.schedule.place)
        counts.padded["rollback"] += self.grid.points**2 * self.schedule.columns.size
        counts.bytes_fetched += sum(each.nbytes for each in self._figures)
        return read_figures(self)

    map_pages, collect, read_figures = pages.Pages.map, pages.Pages.collected, sweeps.Sweep.figures
    patches = [
        (placement, "memory_of", lambda device: MEMORY),
        (placement, "compiled", counted(placement.compiled)),
        (chunks, "compiled", counted(chunks.compiled)),
        (pages.Pages, "map", mapped),
        (pages.Pages, "collected", collected),
        (sweeps.Sweep, "figures", figures),
    ]
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield counts
