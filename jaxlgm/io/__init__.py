"""Reading and writing files. Private: the public names are in `jaxlgm`."""
