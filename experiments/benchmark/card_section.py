"""What a large GPU would be given for a mixed book, by counting. Nothing here is a time."""

import jaxlgm
from experiments.benchmark import mixed_book, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.mock_card import MEMORY, mock_card

DEALS = 10_000


def run(case: Case) -> str:
    mixed = mixed_book.write(mixed_book.generate(case.market.today, DEALS, seed=1), case.scratch / "card.csv")
    market, rows = jaxlgm.read_market(case.source), []
    for name, deals in (("plain", case.deals_file), ("mixed", mixed)):
        for work in (jaxlgm.price, jaxlgm.risk):
            announce(f"{work.__name__} of the {name} book with a card's shapes")
            with mock_card() as counts:
                work(deals, market)
            padding = (f"{counts.padding(stage):.0%}" for stage in ("pages", "rollback"))
            copies = (f"{size / 1e6:.0f}" for size in (counts.bytes_sent, counts.bytes_fetched))
            rows.append((name, work.__name__, counts.calls.total(), *padding, *copies))
    header = ["Book", "Run", "Calls", "Padding of pages", "Padding of rollback", "MB sent", "MB fetched"]
    return f"## On a mock card of {MEMORY / 1e9:.0f} GB\n\n" + report.table(header, rows, labels=2)
