"""A chain of particles that push their neighbours apart, as Mesa agents or as plain arrays."""

import lazy_loader

# The public names are in __init__.pyi. They load on first use, which keeps `--help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
