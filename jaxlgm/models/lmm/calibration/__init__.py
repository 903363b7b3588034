"""Fitting a market model to one deal's swaptions and caplets.

This package is private: the public names are in `jaxlgm`.
"""
