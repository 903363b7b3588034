"""A compiled book beside `price` and `risk`: the time to reprice it on new quotes, and to compile it."""

from collections.abc import Callable
from pathlib import Path

import jaxlgm
from experiments.benchmark import books, mixed_book, pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration
from experiments.benchmark.timing import repeated, timed

MIXED_DEALS = 3000
FEW_DEALS = 100
COLUMNS = (
    "`price`",
    "`npv`",
    "`npv` under `jit`",
    "`risk`",
    "`grad` under `jit`",
    "Compiling `npv`",
    "Compiling `grad`",
)


def timings(deals: Path, market_file: Path) -> list[float]:
    """Returns the seconds for each of the `COLUMNS`. Every run is on quotes that the book was not settled on."""
    import jax

    market = jaxlgm.read_market(market_file)
    moved = market.moved(curves="3bp", vols="1bp")
    book = jaxlgm.compile_book(deals, market)
    quotes = book.quotes | moved.quotes

    def first_and_best(work: Callable[[], object]) -> tuple[float, float]:
        _, first = timed(lambda: jax.block_until_ready(work()))
        return first, min(repeated(lambda: jax.block_until_ready(work()))[1])

    with jax.enable_x64():
        npv = jax.jit(book.npv)
        gradient = jax.jit(jax.grad(lambda quotes: book.npv(quotes).sum()))
        runs = [
            first_and_best(lambda: jaxlgm.price(deals, moved)),
            first_and_best(lambda: book.npv(quotes)),
            first_and_best(lambda: npv(quotes)),
            first_and_best(lambda: jaxlgm.risk(deals, moved)),
            first_and_best(lambda: gradient(quotes)),
        ]
    compiling = [first - best for first, best in (runs[2], runs[4])]
    return [best for _, best in runs] + compiling


def run(case: Case) -> str:
    mixed = mixed_book.generate(case.market.today, MIXED_DEALS, seed=1)
    files = {
        f"{FEW_DEALS} plain": books.write_book(case.deals[:FEW_DEALS], case.scratch / "few.csv"),
        f"{len(case.deals):,} plain": books.write_book(case.deals, case.scratch / "plain.csv"),
        f"{MIXED_DEALS:,} mixed": mixed_book.write(mixed, case.scratch / "mixed.csv"),
    }
    rows = []
    for name, file in files.items():
        announce(f"a compiled book of {name} deals")
        rows.append((name, *map(duration, pinned.call("compiled_section.timings", file, case.source))))
    return "## A compiled book\n\nTimes are for the whole book, on one core.\n\n" + report.table(
        ["Deals", *COLUMNS], rows
    )
