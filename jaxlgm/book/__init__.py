"""Running a book: cutting it into blocks, resolving those, and valuing them on threads or a cluster.

It knows products, models and measures only by their interfaces. This package is private: the public names are in
`jaxlgm`.
"""
