"""Learns κ as a function of a deal's life from the prices of Bermudans, by gradient descent.

    python -m experiments.research.learn_kappa demo/market.toml

No Bermudans are quoted in the sample market, so the quotes here are made from a known κ, with noise.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxlgm

NOTIONAL = 1e4  # so that a price is in bp
TRUE = {"level": 0.02, "slope": 0.015}
NOISE_BP = 0.5
STEPS = 300


def mean_reversion(parameters: dict, years: np.ndarray) -> jax.Array:
    """Returns the κ of each deal, which is linear in the logarithm of its life."""
    return parameters["level"] + parameters["slope"] * jnp.log(years / 10)


def main(market: str) -> dict[str, float]:
    terms = [(years, rate) for years in (5, 10, 15, 20, 30) for rate in (0.035, 0.04, 0.045)]
    common = {"index": "USD-SOFR", "side": "receiver", "notional": NOTIONAL, "start": "1Y"}
    deals = [common | {"id": f"{years}nc1 {rate:.1%}", "end": f"{years}Y", "fixed_rate": rate} for years, rate in terms]
    book = jaxlgm.compile_book(deals, market)
    lives = np.array([years for years, _ in terms])

    with jax.enable_x64():
        noise = NOISE_BP * np.random.default_rng(0).normal(size=len(deals))
        quoted = book.npv({"mean_reversion": mean_reversion(TRUE, lives)}) + noise

        def loss(parameters: dict) -> jax.Array:
            return jnp.mean((book.npv({"mean_reversion": mean_reversion(parameters, lives)}) - quoted) ** 2)

        optimiser = optax.adam(optax.cosine_decay_schedule(0.003, STEPS))

        @jax.jit
        def step(parameters: dict, state: optax.OptState) -> tuple[dict, optax.OptState, jax.Array]:
            value, gradient = jax.value_and_grad(loss)(parameters)
            updates, state = optimiser.update(gradient, state)
            return optax.apply_updates(parameters, updates), state, value

        parameters = {"level": np.float64(0.05), "slope": np.float64(0.0)}
        state = optimiser.init(parameters)
        for number in range(STEPS + 1):
            parameters, state, value = step(parameters, state)
            if number % 100 == 0:
                print(f"step {number:3}: the prices are missed by {float(value) ** 0.5:.2f} bp")

    learnt = {name: float(value) for name, value in parameters.items()}
    for name, value in learnt.items():
        print(f"{name}: {value:.4f}, and truly {TRUE[name]}")
    return learnt


if __name__ == "__main__":
    main(sys.argv[1])
