"""Calibration on moments, for a page of deals at once. Private: the public names are in `jaxlgm`."""
