"""What a flight's propagator says over a short time, and the laws of spreading that follow from it."""

from collections.abc import Callable

import sympy as sp

from hrsym.kernels.closed_forms import readable
from hrsym.kernels.types import Expr
from hrsym.model.flights import Flight, Tumbling
from hrsym.model.pieces import u
from hrsym.model.steps import start_velocity, steps
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbols import V, X, a, t, v, x, z


def generator(flight: Flight, observable: Callable[[Expr, Expr], Expr]) -> Expr:
    """d/dt ⟨observable(place, velocity)⟩ at t = 0, for a point that starts at x with the velocity v.

    Gaussian noises are averaged first, since each alone grows as √t.
    """
    total = sp.S.Zero
    for step in (step.with_values({start_velocity: v}) for step in steps(flight, t)):
        gaussians = [draw for draw in step.draws if draw.piece.kind == "normal"]
        others = [draw for draw in step.draws if draw not in gaussians]
        mean = sp.expand(step.weight * observable(x + step.displacement, step.velocity))
        for symbol, piece in gaussians:
            powers = sp.Poly(mean, symbol).terms()
            mean = sp.Add(*(factor * readable(piece.integral(u**power)) for (power,), factor in powers))
        mean *= sp.Mul(*(piece.pdf(symbol) for symbol, piece in others))
        slope = sp.hyperexpand(sp.expand(mean).diff(t).subs(t, 0).doit())
        total += sp.integrate(slope, *((symbol, piece.lo, piece.hi) for symbol, piece in others)) if others else slope
    return sp.expand(total)


def forgetting_rate(flight: Flight) -> Expr:
    """At which the mean velocity decays."""
    return sp.cancel(-generator(flight, lambda _, velocity: velocity) / v)


def square_displacement(temperature: Expr, rate: Expr) -> Expr:
    """⟨Δ²⟩ = 2 ∫ (t − lag) ⟨v(0) v(lag)⟩ d lag, if ⟨v²⟩ stays the temperature and v is forgotten at this rate."""
    lag = sp.Dummy(positive=True)
    return sp.factor(sp.integrate(2 * (t - lag) * temperature * sp.exp(-rate * lag), (lag, 0, t)))


def tumbling_source(flight: Tumbling) -> Expr:
    """∂_t f + ∂_X (V_eff f) for the Euler image f of tumbling points, in hydrodynamics' f(X, ±V, t).

    The points obey the adjoint of the generator: the same but for the sign of the streaming term.
    """
    points, total, flux = sp.Function("phi"), sp.Function("n")(z), sp.Function("j")(z)
    backward = generator(flight, points).xreplace({x: z, v: V})
    phi, stretch = points(z, V), 1 + a * total
    change = backward - 2 * backward.coeff(phi.diff(z)) * phi.diff(z)
    f = phi / stretch
    at_fixed_z = f.diff(phi) * change - f.diff(total) * flux.diff(z)
    speed = hydro.effective_velocity().xreplace({hydro.rho: total / stretch, hydro.momentum: flux / stretch})
    source = at_fixed_z + (a * flux * f.diff(z) + (speed * f).diff(z)) / stretch  # a fixed X drifts in z at a·j/J
    return sp.factor(sp.cancel(source).replace(points, lambda _, velocity: stretch * hydro.f(X, velocity, t)))


def diffusive_current(diffusivity: Expr, density: Expr) -> Expr:
    """Of rods with this density in X, whose points obey Fick's law. The current and ∂_X each lose one stretch."""
    return sp.factor(-diffusivity * (density / (1 - a * density)).diff(X))
