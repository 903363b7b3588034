"""Reads ORE's bonds and callable bonds, whose terms may be in a file of reference data."""

from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.days import Days, to_date
from jaxlgm.dates.indices import INDICES
from jaxlgm.io.ore import words
from jaxlgm.io.ore.leg_data import fixed_leg
from jaxlgm.io.ore.schedule_data import in_force, read_dates
from jaxlgm.io.tables.text import decode, read_bytes
from jaxlgm.io.xml.legs import shortest
from jaxlgm.io.xml.nodes import Node, parse
from jaxlgm.io.xml.trades import Columns
from jaxlgm.parsers import values

# These name or describe a bond, or say how its prices are quoted or its forwards are carried.
_REMARKS = (
    *("SubType", "IssuerId", "CreditGroup", "IncomeCurveId", "VolatilityCurveId", "Calendar", "IssueDate"),
    *("PriceQuoteMethod", "PriceQuoteBaseValue", "PriceType"),
)


@dataclass(frozen=True)
class ReferenceData:
    """The reference data beside a portfolio: that of every XML file in its folder with "ref" in its name."""

    folder: Path

    def terms(self, kind: str, security: str) -> Node | None:
        """Returns the element with the terms of a Bond or a CallableBond, or None if no file has it."""
        found = self._by_security[f"{kind}ReferenceData", security]
        contents = {tuple((node.name, node.text.strip()) for node in own.descendants()) for own in found.values()}
        if len(contents) > 1:
            raise ValueError(f"{' and '.join(found)} give different reference data for {security}")
        return deepcopy(next(iter(found.values()), None))

    @cached_property
    def _by_security(self) -> dict[tuple[str, str], dict[str, Node]]:
        """Each element of reference data by its name and its security, and then by its file."""
        found: dict[tuple[str, str], dict[str, Node]] = defaultdict(dict)
        for path in sorted(self.folder.glob("*[Rr][Ee][Ff]*.xml")):
            try:
                root = parse(str(path), decode(read_bytes(path), str(path)).text)
            except InputError:
                continue  # it may be any file, and a bond that needed it says what it lacks
            for datum in root.named("ReferenceDatum"):
                for terms in datum.children:
                    found[terms.name, datum.attributes.get("id", "")][path.name] = terms
        return found


class _Rights(NamedTuple):
    """A bond's calls, or its puts."""

    days: Days
    prices: Float[ndarray, "days"]  # clean, per 100
    is_daily: bool  # from the first day to the last

    @property
    def dates(self) -> list[object]:
        return list(map(to_date, self.days))


def bond_columns(references: ReferenceData, data: Node, warnings: list[str]) -> Columns:
    """Returns the columns of a BondData or a CallableBondData. Any doubt about them is added to `warnings`."""
    kind = data.name.removesuffix("Data")
    bond = data.one("BondData") if kind == "CallableBond" else data
    security = bond.value("SecurityId")
    is_whole = bool(bond.all("LegData"))
    if reference := references.terms(kind, security):
        _complete(bond, reference.one("BondData") if kind == "CallableBond" else reference)
        if kind == "CallableBond":
            _complete(data, reference)
    elif not is_whole:
        raise ValueError(
            f"{security} has no LegData, and no file such as referencedata.xml in the portfolio's folder gives it any"
        )

    node = bond.one("LegData")
    if (leg_type := node.value("LegType")) != "Fixed":
        raise ValueError(f"a bond with a leg of type {leg_type} is not supported; only Fixed is")
    leg = fixed_leg(node)
    count = bond.value("BondNotional", words.number, 1.0)
    bond.ignore(*_REMARKS)
    issuer = bond.value("CreditCurveId", str, None)
    columns = {
        "product": "bond",
        "index": _curve(bond, warnings),
        "position": "short" if leg.is_paid != (count < 0) else "long",
        "fixed_rate": shortest(leg.rates),
        "issuer": issuer if bond.value("CreditRisk", values.flag, True) else None,
        "settlement_lag": bond.value("SettlementDays", values.lag, 0),
        **leg._replace(notionals=leg.notionals * abs(count)).span_columns(),
        **leg.schedule.columns("fixed_"),
    }
    if columns["fixed_day_count"] == "ACT/ACT":
        columns["fixed_day_count"] = "ACT/ACT ISDA"  # which leaves no doubt
    return columns | _right_columns(_rights(data, "CallData"), _rights(data, "PutData"))


def _complete(node: Node, reference: Node) -> None:
    """Gives an element each child of the reference data that it lacks."""
    own = {child.name for child in node.children if not child.is_empty}
    node.children += [child for child in reference.children if child.name not in own]


def _curve(bond: Node, warnings: list[str]) -> str:
    """Returns the index whose discount curve stands for the bond's ReferenceCurveId."""
    written = bond.value("ReferenceCurveId")
    index = INDICES.get(words.index_name(written))
    if index is None:
        return written  # the market file may define it
    if not index.overnight:
        warnings.append(f"it is discounted on the discount curve of {index.name}, where ORE takes that index's own")
    return index.name


def _rights(data: Node, name: str) -> _Rights | None:
    """Returns the calls or the puts of a bond, if it has any."""
    if not data.all(name):
        return None
    node = data.one(name)
    days = read_dates(node.one("ScheduleData"))
    node.allow("PriceTypes/PriceType", str, "Clean")
    node.allow("IncludeAccruals/IncludeAccrual", values.flag, True)
    styles = {style.text.strip() for style in node.all("Styles/Style")}
    if styles not in ({"Bermudan"}, {"American"}):
        raise ValueError(f"{name} with the Styles {', '.join(sorted(styles))} is not supported; give one for all dates")
    items = node.items("Prices/Price")
    if not items:
        raise ValueError(f"{name} needs its Prices")
    prices = 100 * np.array([item.parsed(words.number) for item in items])
    return _Rights(days, prices[in_force(items, days)], is_daily=styles == {"American"})


def _right_columns(calls: _Rights | None, puts: _Rights | None) -> Columns:
    """Returns the columns for a bond's calls and puts. ORE gives no notice of either."""
    columns: Columns = {}
    if puts:
        columns |= {
            "product": "puttable_bond",
            "notice": "0",
            "put_dates": puts.dates,
            "put_price": puts.prices.tolist(),
        }
        columns["put_exercise"] = "american" if puts.is_daily else None
    if calls:
        columns |= {"product": "callable_bond", "notice": "0", "call_price": calls.prices.tolist()}
        daily = {"exercise": "american", "call_price_dates": calls.dates, "last_call": calls.dates[-1]}
        columns |= daily if calls.is_daily else {"call_dates": calls.dates}
    return columns
