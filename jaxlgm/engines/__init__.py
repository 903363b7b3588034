"""The methods that value a batch: discounting for swaps, and a grid for options, on their moments or on their flows.

This package is private: the public names are in `jaxlgm`.
"""
