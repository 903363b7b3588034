"""Least-squares fits of model parameters. Private: the public names are in `jaxlgm`."""
