"""What a product, a model and a measure must offer, and the records that pass between them.

This package is private: the public names are in `jaxlgm`.
"""
