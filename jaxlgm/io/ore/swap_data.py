"""Reads ORE's swaps, swaptions, callable swaps, caps and floors, as the columns of a deal."""

import numpy as np

from jaxlgm.dates.indices import INDICES
from jaxlgm.io.ore.leg_data import Floating, fixed_leg, floating_leg, per_period
from jaxlgm.io.ore.option_data import call_columns, read_premiums, settlement_type
from jaxlgm.io.xml.legs import Leg, Legs, shortest
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns


def swap_columns(product: str, data: Node, warnings: list[str]) -> Columns:
    """Returns the columns of a swap, a swaption or a callable_swap. Any doubt about them is added to `warnings`."""
    nodes = data.all("LegData")
    types = [node.value("LegType") for node in nodes]
    unsupported = f"legs of type {', '.join(types)} are not supported; only one Fixed and one Floating are"
    if sorted(types) not in (["Fixed", "Floating"], ["Floating", "Floating"]):
        raise ValueError(unsupported)
    fixed = [fixed_leg(node) for node in nodes if node.value("LegType") == "Fixed"]
    floating = [floating_leg(node, warnings) for node in nodes if node.value("LegType") == "Floating"]
    floating.sort(key=lambda leg: not leg.is_bounded)
    data.value("Settlement", settlement_type, None)  # it only matters to a swap in two currencies

    if floating[0].is_bounded:
        legs, columns = _structured(product, floating[0], fixed[0] if fixed else floating[1])
    elif fixed:
        legs = Legs(fixed[0], floating[0].leg)
        columns = {"product": product, **floating[0].columns, **legs.columns(floating[0].gearings)}
    else:
        raise ValueError(unsupported)
    if product != "swap":
        columns |= call_columns(data.one("OptionData"), legs, warnings)
        warnings += _day_count_warnings(floating[0].leg, columns["index"])
    if "premium" in columns and floating[0].is_bounded:
        raise ValueError("a premium on a swap with Caps or Floors is not supported")
    return columns


def _structured(product: str, bounded: Floating, other: Leg | Floating) -> tuple[Legs, Columns]:
    """Returns a swap with a capped or floored leg, which takes the fixed leg's place as a floater's coupon does.

    If the other leg is fixed, it is written as a floating one with a gearing of zero and its rate for a spread.
    """
    if product == "swaption":
        raise ValueError("a Swaption into a leg with Caps or Floors is not supported")
    if isinstance(other, Floating) and (other.is_bounded or other.columns != bounded.columns):
        raise ValueError("two Floating legs are supported only on one index, and with Caps or Floors on just one")
    if "averaging" in bounded.columns:
        raise ValueError("Caps or Floors on an overnight rate that is averaged are not supported")
    gearing = bounded.gearings[0]
    if np.any(bounded.gearings != gearing):
        raise ValueError("a Gearing that steps is not supported beside Caps or Floors")
    if gearing < 0 and bounded.floors is None:
        raise ValueError("a negative Gearing is supported only with Floors")

    legs = Legs(bounded.leg, other.leg if isinstance(other, Floating) else other)
    floater = "inverse_floater" if gearing < 0 else "super_floater"
    return legs, {
        "product": floater if product == "swap" else f"callable_{floater}",
        **bounded.columns,
        **legs.columns(other.gearings if isinstance(other, Floating) else np.zeros(1)),
        "gearing": abs(gearing),
        "cap": None if bounded.caps is None else shortest(bounded.caps),
        "floor": None if bounded.floors is None else shortest(bounded.floors),
    }


def cap_columns(data: Node, warnings: list[str]) -> Columns:
    """Returns the columns of a cap, a floor or a collar.

    An option on g · L + s at the strike K is g options on L at the strike (K − s) / g.
    """
    node = data.one("LegData")
    if (kind := node.value("LegType")) != "Floating":
        raise ValueError(f"a CapFloor on a leg of type {kind} is not supported; only Floating is")
    floating = floating_leg(node, warnings)
    leg = floating.leg
    if floating.is_bounded or np.any(floating.gearings <= 0):
        raise ValueError("a CapFloor's leg must have a positive Gearing, and no Caps or Floors of its own")
    if "averaging" in floating.columns:
        raise ValueError("a CapFloor on an overnight rate that is averaged is not supported")
    strikes = {
        product: shortest((rates - leg.rates) / floating.gearings)
        for product, path in (("cap", "Caps/Cap"), ("floor", "Floors/Floor"))
        if (rates := per_period(data, path, leg.schedule)) is not None
    }
    if not strikes:
        raise ValueError("a CapFloor needs Caps or Floors")
    product, strike = next(iter(strikes.items()))
    columns = {
        "product": product,
        "position": data.value("LongShort"),
        "fixed_rate": strike,
        **floating.columns,
        **leg._replace(notionals=leg.notionals * floating.gearings).span_columns(),
        **leg.schedule.columns("float_"),
        **read_premiums(data, leg.currency),
    }
    return columns if len(strikes) == 1 else columns | {"product": "collar", "floor": strikes["floor"]}


def _day_count_warnings(floating: Leg, index_name: str) -> list[str]:
    """Returns a warning for an option on a floating leg whose days are counted otherwise than its index's.

    ORE scales all of each coupon by the ratio of the two counts. We scale its value today, but not how it moves.
    """
    day_count = floating.schedule.convention.day_count
    index = INDICES.get(index_name)
    if index is None or day_count is index.day_count:
        return []
    return [
        f"the floating leg counts {day_count.value} on an index that counts {index.day_count.value}; its coupons "
        "move as the index's do, so the option can differ from ORE's by about 1%"
    ]
