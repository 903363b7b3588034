"""Curves, their bootstrap, vols and fixings. Private: the public names are in `jaxlgm`."""
