"""The tables of results, and the files that they are written to.

This package is private: the public names are in `jaxlgm`.
"""
