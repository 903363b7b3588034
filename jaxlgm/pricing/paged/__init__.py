"""A page of deals, from market to payoffs, by moments. Private: the public names are in `jaxlgm`."""
