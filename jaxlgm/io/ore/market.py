"""ORE's market quote and fixing files, as a market file of ours."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import conventions, values
from jaxlgm.io.text import decode, read_bytes
from jaxlgm.market.bootstrap import instrument_periods, last_payment

_VOL_TYPES = {"RATE_NVOL": "normal", "RATE_LNVOL": "lognormal", "RATE_SLNVOL": "shifted_lognormal"}
_OVERNIGHT = {"GBP": "GBP-SONIA", "CHF": "CHF-SARON", "JPY": "JPY-TONA"}  # USD's unnamed one is Fed Funds
_ESTR_FROM = values.date("2022-01-03")


def _lines(path: Path) -> Iterator[tuple[int, str, float]]:
    for number, line in enumerate(decode(read_bytes(path), str(path))[0].split("\n"), 1):
        cells = re.split(r"[\s,;]+", line.strip(" \t,;"))
        if cells[0] and not cells[0].startswith("#") and (number > 1 or cells[0][0].isdigit()):
            try:
                if len(cells) != 3:
                    raise ValueError("expected a date, a name and a value")
                yield values.date(cells[0]), cells[1], values.number(cells[2])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None


def _index(currency: str, name: str | None, tenor: str, today: int) -> Index | None:
    if tenor != "1D":
        return INDICES.get(f"{currency}-{name or 'EURIBOR'}-{tenor}")
    if name:
        return INDICES.get(f"{currency}-{ {'ESTER': 'ESTR', 'TONAR': 'TONA'}.get(name, name) }")
    return INDICES.get((_OVERNIGHT | {"EUR": "EUR-ESTR" if today >= _ESTR_FROM else "EUR-EONIA"}).get(currency, ""))


def _curve_quote(parts: list[str], today: int) -> tuple[Index | None, str, str] | None:
    kind, _, currency, *rest = parts
    name = rest.pop(0) if rest and not values.is_tenor(rest[0]) else None
    if not all(map(values.is_tenor, rest)):
        return None
    match kind, rest:
        case "MM", [start, "1D"] if start in ("0D", "1D"):
            return _index(currency, name, "1D", today), "deposit", "ON" if start == "0D" else "TN"
        case "MM", [start, term] if not Tenor.parse(start).months and term != "1D":
            return _index(currency, name, term, today), "deposit", term
        case "FRA", [start, term]:
            first, length = Tenor.parse(start).months, Tenor.parse(term).months
            return _index(currency, name, term, today), "fra", f"{first}Mx{first + length}M"
        case "IR_SWAP", [start, tenor, term] if not Tenor.parse(start).months:
            return _index(currency, name, tenor, today), "swap", term
    return None


class Conversion:
    """`files` holds the text of each file to write, and `left_out` counts the quotes that are in none of them."""

    def __init__(self, quotes: Path, fixings: Path | None, date: str | None) -> None:
        found = list(_lines(quotes))
        days = sorted({day for day, _, _ in found})
        try:
            self.today = values.date(date) if date else days[0] if len(days) == 1 else -1
        except ValueError as error:
            raise InputError(f"--date: {error}") from None
        if self.today not in days:
            latest = ", ".join(str(to_date(day)) for day in days[-10:]) or "no date"
            raise InputError(f"{quotes} has quotes for {latest}; choose one with --date")
        self.quotes: dict[str, float] = {}
        for name, value in ((name, value) for day, name, value in found if day == self.today):
            if self.quotes.setdefault(name, value) != value:
                raise InputError(f"{quotes}: {name} is given twice, with different values")
        self.used, self.files, self.sections = set[str](), dict[str, str](), [f"valuation_date = {to_date(self.today)}"]
        curves = self._curves()
        if not curves:
            raise InputError(f"{quotes}: no deposit, FRA or swap quote is for an index among {', '.join(INDICES)}")
        for index in curves:
            self._vols(index)
        self.left_out = Counter("/".join(name.split("/")[:3]) for name in self.quotes if name not in self.used)
        if fixings:
            self._fixings(fixings)
        self.files["market.toml"] = "\n\n".join(self.sections) + "\n"

    def _add(self, kind: str, index: Index, table: pl.DataFrame, *more: str) -> None:
        name = f"{index.name.lower()}-{kind}.csv"
        self.files[name] = table.write_csv()
        self.sections.append("\n".join([f"[{kind}.{index.name}]", f'file = "{name}"', *more]))

    def _curves(self) -> list[Index]:
        """Of two instruments that mature together, a swap is kept before an FRA, and an FRA before a deposit."""
        rows: dict[Index, dict[int, tuple[str, str, str]]] = defaultdict(dict)
        for name in sorted(self.quotes, key=lambda name: (name.startswith("IR_SWAP"), name.startswith("FRA"))):
            parts = name.split("/")
            if (
                len(parts) > 4
                and parts[1] == "RATE"
                and (found := _curve_quote(parts, self.today))
                and (index := found[0])
            ):
                try:
                    rows[index][last_payment(instrument_periods(index, self.today, *found[1:]))] = (*found[1:], name)
                except ValueError:
                    continue  # it is counted among those left out
        for index, by_maturity in rows.items():
            kept = [by_maturity[day] for day in sorted(by_maturity)]
            self.used.update(name for _, _, name in kept)
            table = pl.DataFrame(
                [(*quote, self.quotes[name]) for *quote, name in kept], ["instrument", "tenor", "rate"], orient="row"
            )
            overnight = [
                each for each in rows if each.overnight and each.currency == index.currency and not index.overnight
            ]
            usual = sorted(overnight, key=lambda each: each != _index(index.currency, None, "1D", self.today))
            self._add("curves", index, table, *(f'discounting = "{each.name}"' for each in usual[:1]))
        return list(rows)

    def _vols(self, index: Index) -> None:
        """The index's own surface or else its currency's; normal vols where there is a choice."""
        for prefix in (
            f"SWAPTION/{kind}/{index.currency}/{tag}" for tag in (index.name[4:] + "/", "") for kind in _VOL_TYPES
        ):
            own = {name: name.removeprefix(prefix).split("/") for name in self.quotes if name.startswith(prefix)}
            own = {
                name: parts for name, parts in own.items() if len(parts) > 2 and all(map(values.is_tenor, parts[:2]))
            }
            atm = {name: (*parts[:2], self.quotes[name]) for name, parts in own.items() if parts[2:] == ["ATM"]}
            if not atm:
                continue
            kind = _VOL_TYPES[prefix.split("/")[1]]
            more = [f'type = "{kind}"']
            if kind == "shifted_lognormal":
                shifts = {
                    name: value
                    for name, value in self.quotes.items()
                    if name.startswith(f"SWAPTION/SHIFT/{index.currency}/")
                }
                if len(set(shifts.values())) != 1:
                    continue
                self.used.update(shifts)
                more.append(f"shift = {next(iter(shifts.values()))}")
            smile = {
                name: (*parts[:2], parts[3], self.quotes[name])
                for name, parts in own.items()
                if parts[2] == "Smile" and len(parts) == 4
            }
            if smile:
                file = f"{index.name.lower()}-smile.csv"
                self.files[file] = pl.DataFrame(
                    list(smile.values()), ["expiry", "tenor", "offset", "spread"], orient="row"
                ).write_csv()
                more.append(f'smile = "{file}"')
            self.used.update(atm, smile)
            rows = sorted(atm.values(), key=lambda row: [Tenor.parse(str(label)).years for label in row[:2]])
            self._add(
                "vols",
                index,
                pl.DataFrame(rows, ["expiry", "tenor", "vol"], orient="row").pivot(
                    "tenor", index="expiry", aggregate_function="first"
                ),
                *more,
            )
            return

    def _fixings(self, path: Path) -> None:
        rows, parse = defaultdict(list), conventions.index_parser(INDICES)
        for day, name, value in _lines(path):
            try:
                rows[parse(name)].append((to_date(day), value))
            except ValueError:
                self.left_out[f"fixings of {name}"] += 1
        for index, found in rows.items():
            self._add("fixings", index, pl.DataFrame(sorted(found), ["date", "rate"], orient="row"))
