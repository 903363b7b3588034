"""Deal terms, resolved to dated flows and exercise rights. Private: the public names are in `jaxlgm`."""
