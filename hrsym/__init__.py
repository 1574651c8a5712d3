"""One-dimensional hard rods: formulas in SymPy, fast and high-precision kernels, and a simulator to check them.

The public names stand in __init__.pyi. They load on first use, so that `hrsym --help` does not wait for SymPy.
"""

import lazy_loader

from hrsym.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
