"""The same book of plain Bermudans through jaxlgm, ORE and QuantLib. Run `python -m experiments.benchmark --help`.

This file imports nothing: every subprocess loads it before it is pinned to its core.
"""
