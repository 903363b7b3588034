"""Resolved legs valued on today's curves, with no model. Private: the public names are in `jaxlgm`."""
