"""Parsers of one cell or setting, as people write it.

This package is private: the public names are in `jaxlgm`.
"""
