"""The risk report as a web page. Private: the public names are in `jaxlgm`."""
