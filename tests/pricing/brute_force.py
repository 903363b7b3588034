"""A slow, plain rollback on one fine grid, which shares nothing with the package's."""

import numpy as np
from scipy import signal


def bermudan(values, H, zeta, points=1 << 15):
    H = H - H[-1].mean()
    x = np.linspace(-1, 1, points + 1) * (9 * zeta[-1] ** 0.5 + (np.abs(H).max(1) * zeta).max())
    value = np.zeros_like(x)
    for flows, h, variance, step in reversed(list(zip(values, H, zeta, np.diff(zeta, prepend=0), strict=True))):
        reachable = np.clip(x, -11 * variance**0.5, 11 * variance**0.5)
        value = np.maximum(value, flows @ np.exp(-np.outer(h, reachable) - 0.5 * h[:, None] ** 2 * variance))
        if step > 0:
            kernel = np.exp(-0.5 * x**2 / step)
            value = signal.fftconvolve(value, kernel / kernel.sum(), mode="same")
    return value[points // 2]
