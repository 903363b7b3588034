"""Strategies, payoffs and models from outside the package: what users subclass, and how each enters a run.

This package is private: the public names are in `jaxlgm.extend`.
"""
