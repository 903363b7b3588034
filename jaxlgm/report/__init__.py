"""The risk report and the explanation of prices as web pages. Private: the public names are in `jaxlgm`."""
