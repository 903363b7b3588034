"""Sensitivities, scenarios and P&L of a book. Private: the public names are in `jaxlgm`."""
