"""Runs the same books through jaxlgm, ORE and QuantLib, each on one core. Needs Linux."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import jaxlgm
from experiments.benchmark import (
    bond_section,
    books,
    card_section,
    compiled_section,
    evolver_section,
    kernel_section,
    markets,
    mixed_section,
    price_section,
    products_section,
    report,
    risk_section,
    scale_section,
)
from experiments.benchmark.case import Case

SECTIONS: dict[str, Callable[[Case], str]] = {
    "price": price_section.run,
    "mixed": mixed_section.run,
    "risk": risk_section.run,
    "compiled": compiled_section.run,
    "products": products_section.run,
    "bonds": bond_section.run,
    "evolver": evolver_section.run,
    "kernel": kernel_section.run,
    "scale": scale_section.run,
    "card": card_section.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmark", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", default=["price", "mixed"], help=f"any of {', '.join(SECTIONS)} (price, mixed)")
    add("--index", choices=markets.INDICES, help=f"({markets.INDICES[0]}, or that of the first deal in --deals)")
    add("--count", type=int, help="the number of deals (10,000, or all of --deals)")
    add("--seed", type=int, default=1, help="of the generated book (1)")
    add("--deals", type=Path, help="a plain book to use in place of the generated one; needs --market")
    add("--market", type=Path, help="a market file to use in place of the example; any smile is dropped")
    add("--effort", type=float, default=1.0, help="scales the samples that ORE and QuantLib price (1)")
    add("--out", type=Path, default=Path(__file__).parents[1] / "out", help="the results' folder (experiments/out)")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")
    if options.deals and not options.market:
        parser.error("--deals needs --market")
    if not options.effort > 0 or (options.count is not None and options.count < 1):
        parser.error("--count and --effort must be positive")

    with tempfile.TemporaryDirectory(prefix="benchmark-") as scratch:
        try:
            case = _case(options, Path(scratch))
        except (jaxlgm.InputError, OSError) as error:
            parser.error(str(error))
        for name in options.sections:
            text = f"{SECTIONS[name](case)}\n\n{report.environment()}\n"
            case.output(name, ".md").write_text(text)
            print(text)


def _case(options: argparse.Namespace, scratch: Path) -> Case:
    given = books.read_book(options.deals) if options.deals else []
    index = options.index or (given[0].index if given else markets.INDICES[0])
    source = options.market or markets.example_market(scratch)
    market = markets.load_market(source, index, scratch)
    if given:
        deals = [deal for deal in given if deal.index == index][: options.count]
        if not deals:
            raise jaxlgm.InputError(f"{options.deals} has no deal on {index}")
        if early := [deal.id for deal in deals if (deal.start - market.today).days <= 7]:
            raise jaxlgm.InputError(f"{options.deals}: {early[0]} must start over a week after the valuation date")
    else:
        deals = books.generate_book(market, options.count or 10_000, options.seed)
    options.out.mkdir(parents=True, exist_ok=True)
    return Case(
        deals, books.write_book(deals, scratch / "deals.csv"), market, source, scratch, options.out, options.effort
    )


if __name__ == "__main__":
    main()
