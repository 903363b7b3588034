"""The readers of market files, of scenarios and of QuantLib's objects.

This package is private: the public names are in `jaxlgm`.
"""
