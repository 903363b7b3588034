"""From a table of deals to a book.

This package is private: the public names are in `jaxlgm`.
"""
