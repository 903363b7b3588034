"""Roots, interpolation, option formulas and rollback solvers. Private: the public names are in `jaxlgm`."""
