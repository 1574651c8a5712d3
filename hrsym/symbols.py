"""The symbols of hrsym's formulas. Lower case belongs to the points, upper case to the rods."""

import sympy as sp

__all__ = ["N", "V", "X", "Y", "a", "n", "s", "t", "v", "x", "z"]

x, v = sp.symbols("x v", real=True)  # a point's start and velocity
z = sp.Symbol("z", real=True)  # its position at time t
X, Y, V = sp.symbols("X Y V", real=True)  # rods' positions and velocity
t, a = sp.symbols("t a", positive=True)  # time and rod length
s = sp.Symbol("s")  # marks the count n in the generating function
n = sp.Symbol("n", integer=True)
N = sp.Symbol("N", integer=True, positive=True)
