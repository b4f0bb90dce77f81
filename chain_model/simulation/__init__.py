"""A problem on the engine: the state, births and deaths, frames and results."""

import lazy_loader

# The names for other folders are in __init__.pyi, and load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
