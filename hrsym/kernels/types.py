"""Names for the types of what hrsym takes, holds and gives."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

# Inside the package. One routine serves several arithmetics, which no annotation of NumPy's or SymPy's describes.
Expr: TypeAlias = Any  # a SymPy expression
Array: TypeAlias = Any  # a NumPy array of float64, of mpmath numbers or of Arb balls


class HasArray(Protocol):
    """A NumPy array, a pandas table or an xarray DataArray."""

    def __array__(self) -> NDArray[Any]: ...


# In the public signatures.
Number: TypeAlias = float | Fraction | Decimal | np.integer | np.floating | mpmath.mpf | sp.Expr
Numbers: TypeAlias = Number | HasArray | Iterable[Number | Iterable[Number]]
Floats: TypeAlias = NDArray[np.float64]
