"""Options on cross-currency swaps.

This package is private: the public names are in `jaxlgm`.
"""
