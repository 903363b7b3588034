"""The tables of an exposure run."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxlgm.measures.exposure.netting import Profile
from jaxlgm.measures.exposure.netting_sets import NettingSet

_PROFILES = pl.Schema({
    "netting_set": pl.String,
    "date": pl.Date,
    **dict.fromkeys(Profile._fields, pl.Float64),
    "message": pl.String,
})  # fmt: skip
_SETS = pl.Schema({
    **dict.fromkeys(["netting_set", "status", "currency"], pl.String),
    "deals": pl.Int64,
    "counterparty": pl.String,
    **dict.fromkeys(["npv", "model_npv", "peak_epe", "peak_pfe", "cva", "cva_error", "dva", "dva_error"], pl.Float64),
    **dict.fromkeys(["model", "message"], pl.String),
})  # fmt: skip


def _message(one: NettingSet) -> str | None:
    return one.error or "; ".join(dict.fromkeys(one.warnings)) or None


def profile_table(sets: Sequence[NettingSet], today: int) -> pl.DataFrame:
    """Returns a row for each set and date. A set that failed has one row, and any message is in a set's first."""
    parts = [_PROFILES.to_frame()]
    for one in sets:
        rows = pl.DataFrame({"netting_set": [one.name]})
        if one.profile is not None and one.days is not None and not one.error:
            dates = (today + one.days).astype("M8[D]")
            rows = pl.DataFrame({"netting_set": one.name, "date": dates, **one.profile._asdict()})
        message = pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(_message(one), pl.String))
        parts.append(rows.with_columns(message=message))
    return pl.concat(parts, how="diagonal")


def set_table(sets: Sequence[NettingSet], npv: np.ndarray, model_npv: np.ndarray) -> pl.DataFrame:
    """Returns a row for each set, given each deal's price in its own model and in its set's."""

    def row(one: NettingSet) -> dict[str, object]:
        status = "error" if one.error else "warning" if one.warnings else "ok"
        cells: dict[str, object] = {"netting_set": one.name, "status": status, "currency": one.currency}
        cells |= {"deals": len(one.rows), "counterparty": one.agreement.counterparty, "message": _message(one)}
        if one.error or one.profile is None or one.model is None:
            return cells
        cells |= {"npv": npv[one.rows].sum(), "model_npv": model_npv[one.rows].sum(), "model": one.model.description}
        cells |= {"peak_epe": one.profile.epe.max(), "peak_pfe": one.profile.pfe.max()}
        for name, (amount, error) in one.adjustments.items():
            cells |= {name: amount, f"{name}_error": error}
        return cells

    return pl.DataFrame(list(map(row, sets)), _SETS)
