"""Finds the cheapest Europeans that hedge the vega of some Bermudans, by gradient descent.

    python -m experiments.research.cheapest_hedge demo/market.toml

A hedge costs half its bid-offer spread. What it leaves is charged as a standard deviation of profit, under moves of the
vols that are correlated by their distance in the matrix. So a cheap neighbour can stand in for a dear swaption.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxlgm

INDEX = "USD-SOFR"
LOT = 10e6  # the notional in which hedges are counted
LIQUID = {(1, 10), (2, 10), (5, 5), (5, 10), (10, 10)}  # by expiry and tenor
HALF_SPREADS_BP = {True: 0.1, False: 0.5}  # of vol, for a swaption that is liquid and for one that is not
VOL_MOVE_BP = 2.0  # the standard deviation of each vol
CORRELATION_LENGTH = 2.0  # in the logarithms of expiry and tenor
STEPS = 3000


def covariance(labels: np.ndarray) -> np.ndarray:
    """Returns the covariance of the moves of the vols, whose labels are such as "6M x 10Y"."""
    years = [[float(part[:-1]) / {"M": 12, "Y": 1}[part[-1]] for part in label.split(" x ")] for label in labels]
    places = np.log(years)
    return VOL_MOVE_BP**2 * np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / CORRELATION_LENGTH)


def main(market: str) -> dict[str, float]:
    common = {"index": INDEX, "side": "receiver", "fixed_rate": 0.04}
    held = [common | {"id": f"{end}nc1", "notional": 100e6, "start": "1Y", "end": f"{end}Y"} for end in (7, 10, 20)]
    pillars = [(expiry, tenor) for expiry in (1, 2, 3, 5, 7, 10) for tenor in (2, 5, 10, 15)]
    european = common | {"exercise": "european", "notional": LOT}
    hedges = [european | {"id": f"{e}Y x {t}Y", "start": f"{e}Y", "end": f"{e + t}Y"} for e, t in pillars]
    book = jaxlgm.compile_book(held + hedges, market)

    with jax.enable_x64():
        by_vol = jax.jacrev(lambda vols: book.npv({"vols": {INDEX: vols}}))(book.quotes["vols"][INDEX])
        vegas = 1e-4 * np.reshape(by_vol, (len(book.ids), -1))
        book_vegas = vegas[: len(held)].sum(0)
        hedge_vegas = vegas[len(held) :]
        cost_of_a_lot = hedge_vegas.sum(-1) * np.array([HALF_SPREADS_BP[pillar in LIQUID] for pillar in pillars])
        moves = covariance(book.labels["vols"][INDEX].ravel())

        def cost_and_risk(lots: jax.Array) -> jax.Array:
            left = book_vegas + lots @ hedge_vegas
            return jnp.stack([jnp.abs(lots) @ cost_of_a_lot, jnp.sqrt(left @ moves @ left)])

        optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))

        @jax.jit
        def step(lots: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
            updates, state = optimiser.update(jax.grad(lambda lots: cost_and_risk(lots).sum())(lots), state)
            return lots + updates, state

        lots = jnp.zeros(len(hedges))
        state = optimiser.init(lots)
        _, risk_before = cost_and_risk(lots).tolist()
        for _ in range(STEPS):
            lots, state = step(lots, state)
        cost, risk = cost_and_risk(lots).tolist()

    for hedge, count in zip(hedges, lots.tolist(), strict=True):
        if abs(count) > 0.01:
            print(f"{hedge['id']:>10} {count * LOT:14,.0f}")
    print(f"For {cost:,.0f}, the standard deviation of profit falls from {risk_before:,.0f} to {risk:,.0f}.")
    return {"cost": cost, "risk_before": risk_before, "risk": risk}


if __name__ == "__main__":
    main(sys.argv[1])
