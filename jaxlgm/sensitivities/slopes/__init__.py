"""First and second derivatives of one batch, however it is priced. Private: the public names are in `jaxlgm`."""
