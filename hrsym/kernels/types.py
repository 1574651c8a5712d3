"""Names for the types of what hrsym takes, holds and gives."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import flint
import mpmath
import numpy as np
import sympy as sp
from numpy.typing import NDArray

Expr: TypeAlias = sp.Expr
# Inside the package one routine serves float64, mpmath's numbers and Arb's balls, which no type of NumPy's describes.
Array: TypeAlias = Any


class HasArray(Protocol):
    """A NumPy array, a pandas table or an xarray DataArray."""

    def __array__(self) -> NDArray[Any]: ...


# In the public signatures. A `Number` may also be a formula in symbols.
Number: TypeAlias = float | Fraction | Decimal | np.integer | np.floating | mpmath.mpf | sp.Expr
Numbers: TypeAlias = Number | HasArray | Iterable[Number | Iterable[Number]]
Floats: TypeAlias = NDArray[np.float64]
Value: TypeAlias = np.float64 | mpmath.mpf | sp.Expr  # by the request: a float, a number with digits, or a formula
Values: TypeAlias = Value | flint.arb | NDArray[Any]
