"""Verified observer design for python-control."""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi, where type checkers and editors find them too.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
