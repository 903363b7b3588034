"""Which deals each netting set has, whether it can be simulated, and in which model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import Book
from jaxlgm.calibration.strategy import HULL_WHITE, Given
from jaxlgm.devices.grouping import Rows
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.exposure.netting import Agreement, Profile
from jaxlgm.measures.exposure.shared_models import FittedToMatrix, GivenCurves, HullWhite, SharedModel

_NAMES_SHOWN = 3  # of the deals that fail a set
NOT_COVERED = "an exposure covers swaps, European and Bermudan swaptions, callable swaps, caps, floors and collars"


@dataclass(eq=False)
class NettingSet:
    """One netting set, and what has been found of it so far."""

    name: str
    rows: Rows  # of its deals, in the book
    agreement: Agreement
    currency: str | None = None
    model: SharedModel | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    days: Int[ndarray, "dates"] | None = None  # of its profile, from today
    profile: Profile | None = None
    adjustments: dict[str, tuple[float, float]] = field(default_factory=dict)  # each with its standard error

    def fail_for_deals(self, notes: Sequence[Note], ids: Sequence[str | None]) -> None:
        """Fails the set if any of its deals has an error, since an exposure without one of them would be wrong."""
        if not self.error and (found := self._first_of(notes, ids, fatal=True)):
            self.error = f"it has no exposure without {found}"

    def warn_of_deals(self, notes: Sequence[Note], ids: Sequence[str | None]) -> None:
        """Warns the set if any of its deals has a warning."""
        if found := self._first_of(notes, ids, fatal=False):
            self.warnings.append(found)

    def _first_of(self, notes: Sequence[Note], ids: Sequence[str | None], fatal: bool) -> str | None:
        """Returns the first of its deals that have an error or else a warning, with the first one's text."""
        texts: dict[int, str] = {}
        for note in notes:
            if note.fatal == fatal and len(note.rows):
                column = f"{note.column}: " if note.column else ""
                own_texts = note.texts()
                for place in np.flatnonzero(np.isin(note.rows, self.rows)).tolist():
                    texts.setdefault(int(note.rows[place]), column + own_texts[place])
        if not texts:
            return None
        rows = sorted(texts)
        names = ", ".join(ids[row] or "(no id)" for row in rows[:_NAMES_SHOWN])
        more = f" and {len(rows) - _NAMES_SHOWN:,} more" if len(rows) > _NAMES_SHOWN else ""
        return f"{names}{more} ({texts[rows[0]]})"


def refuse_uncovered(book: Book, notes: list[Note]) -> None:
    """Fails the deals of the products that have no exposure."""
    is_covered = book.by_kind(lambda kind: kind.product.has_commitments)
    notes.append(Note(np.flatnonzero(book.usable & ~is_covered), NOT_COVERED))


class ModelChooser:
    """Gives each netting set its currency and its model."""

    def __init__(self, book: Book, market: MarketData) -> None:
        self._book = book
        self._market = market
        self._index = book.by_kind(lambda kind: kind.conventions.index.name)
        self._has_volatility = book.by_kind(lambda kind: kind.strategy == HULL_WHITE)
        curves = book.instrument_settings.curves
        self._given = GivenCurves(curves[Given.H], curves[Given.ZETA]) if {Given.H, Given.ZETA} <= set(curves) else None
        self._fitted: Mapping[str, SharedModel] = {
            market.indices[name].currency: FittedToMatrix(market, name, book.model.settings.mean_reversion)
            for name in self._indices_with_vols()
        }

    def choose(self, netting_set: NettingSet) -> None:
        """Sets the currency and the model of a set whose deals are all usable, or else its error."""
        rows = netting_set.rows
        currencies = sorted({self._market.indices[name].currency for name in set(self._index[rows])})
        if len(currencies) > 1:
            netting_set.error = f"its deals are in {' and '.join(currencies)}, and an exposure has one currency"
            return
        (netting_set.currency,) = currencies

        parameters = self._book.terms.parameters
        own_models = set(
            zip(parameters.mean_reversion[rows].tolist(), parameters.volatility[rows].tolist(), strict=True)
        )
        if self._has_volatility[rows].all() and len(own_models) == 1 and np.isfinite(list(own_models)).all():
            netting_set.model = HullWhite(*own_models.pop())
            return
        netting_set.model = self._given or self._fitted.get(netting_set.currency)
        if netting_set.model is None:
            netting_set.error = (
                f"the market has no {netting_set.currency} swaption vols to fit its model to; give all its deals one "
                "hw_volatility and mean_reversion, or the run an h_curve and a zeta_curve"
            )
        elif self._has_volatility[rows].any():
            netting_set.warnings.append("its deals do not share one hw_volatility and mean_reversion, so none is used")

    def main_index(self, sets: Sequence[NettingSet]) -> str:
        """Returns the index of most deals of some sets. Its discount curve grows their collateral and their PFE."""
        names, counts = np.unique(self._index[np.concatenate([one.rows for one in sets])], return_counts=True)
        return str(names[counts.argmax()])

    def _indices_with_vols(self) -> list[str]:
        """Returns the indices that can be fitted. Those with the most deals come last, and so win their currency."""
        market = self._market
        names = [name for name, cubes in market.vols.items() if "swaption" in cubes and name in market.curves]
        return sorted(names, key=lambda name: np.count_nonzero(self._book.usable & (self._index == name)))
