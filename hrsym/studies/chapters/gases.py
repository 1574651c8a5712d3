"""The symbols and the general laws that the chapters share."""

import sympy as sp

from hrsym.model.gas import Gas
from hrsym.model.laws import Law, Maxwell, Normal
from hrsym.model.populations import Annealed, Poisson, Quenched
from hrsym.symbolic.generating import Factor
from hrsym.symbols import N, a, v, x, z

T, sigma, phi, room = sp.symbols("T sigma varphi_0 L_0", positive=True)
v0, y, theta = sp.symbols("v_0 y theta", real=True)
mu, h = sp.Function("mu"), sp.Function("h")
p, F, w = (sp.Function(name)(z) for name in ("p", "F", "w"))

ANY_START, ANY_VELOCITY = Law(mu(x), normalised=True), Law(h(v), normalised=True)
ANNEALED = Gas(Annealed(N, ANY_START, ANY_VELOCITY), a=a)
POISSON = Gas(Poisson(sp.Function("varphi")(x), ANY_VELOCITY), a=a)
QUENCHED = Gas(Quenched.from_density(N, ANY_START, ANY_VELOCITY), a=a)
CLOUD = Gas(Annealed(N, Normal(0, sigma), Maxwell(T)), a=a)
ANNEALED_FACTOR, POISSON_FACTOR = Factor(0, N, sp.S.Zero, p, {0: w}), Factor(0, None, sp.S.Zero, F, {0: w})
