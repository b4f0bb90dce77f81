"""Checks, measurements, fits, stored runs, sweeps and plots."""

import lazy_loader

# The public names are in __init__.pyi. They load on first use, which keeps workers light.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
