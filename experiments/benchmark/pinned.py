"""Calls in a fresh process on one core. ORE and QuantLib cannot share a process, and JAX would use every core."""

import importlib
import multiprocessing
import os
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def call(target: str, *arguments: Any, env: Mapping[str, str] | None = None, cores: int = 1) -> Any:
    """The result of `target`, a "module.function" of this package. Its module is imported only after pinning."""
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, initializer=_pin, initargs=(chosen, dict(env or {}))) as pool:
        return pool.submit(_call, target, arguments).result()


def _pin(cores: list[int], env: dict[str, str]) -> None:
    os.sched_setaffinity(0, cores)
    os.environ.update(env)


def _call(target: str, arguments: tuple) -> Any:
    module, function = target.rsplit(".", 1)
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)(*arguments)
