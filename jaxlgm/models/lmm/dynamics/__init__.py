"""How a market model's rates move.

This package is private: the public names are in `jaxlgm`.
"""
