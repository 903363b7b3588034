"""Bermudans on simulated paths.

This package is private: the public names are in `jaxlgm`.
"""
