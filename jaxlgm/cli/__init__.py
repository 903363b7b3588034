"""The command. Private: the public names are in `jaxlgm`."""
