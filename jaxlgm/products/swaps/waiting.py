"""What an American loses by being exercisable only on some days of the week.

Near its exercise boundary an American is worth c x² more than its exercise, where c is the daily cost of waiting and x
is the distance from the boundary, in deviations of one day's move. So a holder who stops at x loses c x². One who is
bound by a longer notice also pays c for each extra day of it. The least expected loss, in units of c, depends on
nothing but the pattern of the days; for calls that are evenly Δ days apart it is Δ / 4.
"""

from functools import cache

import numpy as np

_WEEKDAYS = np.arange(5)
_STATES = np.linspace(-8, 12, 201)  # a tenth of a day's deviation apart
_WEEKS = 150  # the loss has then settled to three digits, even at the furthest state


@cache
def share_of_loss(leads: tuple[int, ...]) -> float:
    """Returns the loss with a call on every weekday, as a share of Σ Δ² / 4 Σ Δ over the days of shortest notice.

    `leads` are the calendar days by which the notice precedes a call that takes effect on each of five weekdays.
    """
    extra_days = np.array(leads) - min(leads)
    notified = (_WEEKDAYS - np.array(leads)) % 7
    days = np.unique(notified)
    losses = [_STATES**2 + extra_days[notified == day].min() for day in days]
    gaps = np.diff(days, append=days[0] + 7)
    moves = [_transition(gap) for gap in gaps]
    least = losses[0]
    for _ in range(_WEEKS):
        for loss, gap, move in zip(reversed(losses), reversed(gaps), reversed(moves), strict=True):
            # Beyond the boundary the loss grows as x², which the grid would cut off, so that part is stepped exactly.
            beyond = _STATES**2 + gap + move @ (least - _STATES**2)
            least = np.minimum(loss, np.where(_STATES > 0, beyond, move @ least))
    best_days = _WEEKDAYS[extra_days == 0]
    best_gaps = np.diff(best_days, append=best_days[0] + 7)
    return float(least[0] / ((best_gaps**2).sum() / 7 / 4))


def _transition(days: int) -> np.ndarray:
    """Returns the chances of moving from each state to each other in so many days, kept within the grid."""
    weights = np.exp(-((_STATES - _STATES[:, None]) ** 2) / (2 * days))
    return weights / weights.sum(1, keepdims=True)
