"""Formulas for a Gaussian state, on which calibration and the grids are built.

This package is private: the public names are in `jaxlgm`.
"""
