"""Compiled kernels and step control, for the chain and the continuum. It knows only arrays."""

import lazy_loader

# The names for other folders are in __init__.pyi, and load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
