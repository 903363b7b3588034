"""Roots, interpolation, option formulas and rollback solvers.

This package is private: the public names are in `jaxlgm`.
"""
