"""Cut an object out of an image, with a proof of how close the cut is to the best one."""

import lazy_loader

from . import _compat  # noqa: F401

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
