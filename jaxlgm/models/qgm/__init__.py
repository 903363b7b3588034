"""The quadratic Gaussian model.

This package is private: the public names are in `jaxlgm`.
"""
