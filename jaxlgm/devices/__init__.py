"""Getting batches of deals to a CPU or a GPU in shapes that few programs can serve.

This package is private: the public names are in `jaxlgm`.
"""
