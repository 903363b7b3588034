"""Bonds and closed forms of each model. Private: the public names are in `jaxlgm`."""
