"""Market files, scenarios and QuantLib's objects.

This package is private: the public names are in `jaxlgm`.
"""
