"""The outputs: prices, explanations, risks, scenarios, P&L and fits. Each is a `Measure`, or is made of some.

This package is private: the public names are in `jaxlgm`.
"""
