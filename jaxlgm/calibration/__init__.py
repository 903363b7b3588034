"""Choosing instruments and fitting the model to them. Private: the public names are in `jaxlgm`."""
