"""One deal: product, model and solver. Private: the public names are in `jaxlgm`."""
