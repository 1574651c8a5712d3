"""Names for what SymPy and NumPy leave untyped."""

from typing import Any, TypeAlias

Expr: TypeAlias = Any  # a SymPy expression
Array: TypeAlias = Any  # a NumPy array of float64, of mpmath numbers or of Arb balls
