"""A day's market: its quotes and fixings, and the curves and vols that are built from them.

This package is private: the public names are in `jaxlgm`.
"""
