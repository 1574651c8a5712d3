"""The symbols of hrsym's formulas. Lower case belongs to the points, upper case to the rods.

`x` and `v` are a point's start and velocity, and `z` is its position at the time `t`. `X`, `Y` and `V` are rods'
positions and velocity, `a` their length and `N` their number. `s` marks the count `n` in the generating function.

Example:
    >>> import hrsym as hr
    >>> hr.symbols.t.is_positive, hr.symbols.n.is_integer
    (True, True)
"""

import sympy as sp

__all__ = ["N", "V", "X", "Y", "a", "n", "s", "t", "v", "x", "z"]

x, v = sp.symbols("x v", real=True)
z = sp.Symbol("z", real=True)
X, Y, V = sp.symbols("X Y V", real=True)
t, a = sp.symbols("t a", positive=True)
s = sp.Symbol("s")
n = sp.Symbol("n", integer=True)
N = sp.Symbol("N", integer=True, positive=True)
