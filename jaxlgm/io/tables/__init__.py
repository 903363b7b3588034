"""From files and data frames to tables of text.

This package is private: the public names are in `jaxlgm`.
"""
