"""Exposure profiles, and the valuation adjustments that follow from them.

Each deal is rolled back once in its netting set's model, which gives its value in every state on every date. Paths of
the state then read those values off. `run.py` has the order of the work, and docs/exposure.md the method.
"""
