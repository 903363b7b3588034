"""Many deals: size classes, chunks, price and risk. Private: the public names are in `jaxlgm`."""
