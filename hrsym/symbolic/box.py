"""One free point between walls at 0 and `room`: by images while it has met them a few times, then by modes."""

import sympy as sp

from hrsym.model.nodes import Near, erfc, integral_over, u
from hrsym.model.values import Expr
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbols import x, z

room = sp.Symbol("L_0", positive=True)
k = sp.Symbol("k", integer=True)
first, last = sp.symbols("k_first k_last", integer=True)  # the terms that a kernel keeps
taper = sp.Symbol("taper", positive=True)


def fold(position: Expr) -> Expr:
    """Where a free point at this position is, once the walls have reflected it."""
    return room - sp.Abs(sp.Mod(position, 2 * room) - room)


def direction(position: Expr) -> Expr:
    """The sign that the walls have given to its velocity."""
    return sp.Piecewise((1, sp.Mod(position, 2 * room) < room), (-1, True))


def image_density(on_line: Expr, mirrored: Expr) -> Expr:
    """The k-th pair of images of a density in z. `mirrored` is that density with velocities reversed."""
    return on_line.xreplace({z: 2 * k * room + z}) + mirrored.xreplace({z: 2 * k * room - z})


def image_weight(path: Path, below: bool) -> Expr:
    """The k-th stretch of the line that folds onto [0, z), or onto [z, room]."""
    lo, hi = sp.symbols("y_lo y_hi", real=True)
    ends = (2 * k * room - z, 2 * k * room + z) if below else (2 * k * room + z, 2 * (k + 1) * room - z)
    return path.between(lo, hi).xreplace(dict(zip((lo, hi), ends)))


def kept_terms(term: Expr) -> Expr:
    return sp.Sum(term, (k, first, last))


def tapered_terms(term: Expr) -> Expr:
    """The sum over all k of a term with a power-law tail.

    A smooth window hands the far terms to an integral. By Poisson summation the error is exp(−π² taper²).
    """
    margin = sp.pi * taper**2
    y = (sp.Abs(k) - last + margin) / taper
    near = sp.Sum(term * erfc(y) / 2, (k, -last, last))
    far = (term + term.xreplace({k: -k})) * erfc(-y) / 2 * Near((k - last + margin) / taper)
    return near + integral_over(k, far * Near(k / last), last - 2 * margin, sp.oo)


def modes(path: Path, power: int, odd: bool) -> tuple[Expr, Expr, Expr]:
    """The flat part, the k-th amplitude and the k-th wave of the density, for a Gaussian law of u.

    A reflection maps (y, u) to (−y, −u), so the even weights keep the cosines and the odd ones the sines.
    """
    motion, kappa, wavenumber = path.motion, sp.Dummy(real=True), sp.pi * k / room
    loc, scale = sp.Dummy(real=True), sp.Dummy(positive=True)
    transform = sp.exp(sp.I * kappa * loc - scale**2 * kappa**2 / 2)
    factor = sp.expand((-sp.I) ** power * transform.diff(kappa, power) / transform)
    values = {loc: motion.loc, scale: motion.scale, kappa: wavenumber * tau}
    real, imaginary = (part.xreplace(values) for part in factor.as_real_imag())

    def mean(weight: Expr) -> Expr:
        return path.start.integral((motion.weight * weight).xreplace({x: u}))

    cosine, sine = (mean(wave(wavenumber * (x + tau * motion.loc))) for wave in (sp.cos, sp.sin))
    damping = 2 / room * sp.exp(-((motion.scale * wavenumber * tau) ** 2) / 2)
    if odd:
        return sp.S.Zero, damping * (real * sine + imaginary * cosine), sp.sin(wavenumber * z)
    flat = mean(sp.S.One) * real.xreplace({k: 0}) / room
    return flat, damping * (real * cosine - imaginary * sine), sp.cos(wavenumber * z)


def mode_density(path: Path, power: int, odd: bool) -> Expr:
    flat, amplitude, wave = modes(path, power, odd)
    return flat + kept_terms(amplitude * wave)


def mode_weight(path: Path, below: bool) -> Expr:
    """The density integrated from the nearer wall, so that a small weight keeps its digits."""
    flat, amplitude, wave = modes(path, 0, False)
    primitive = -wave.diff(z) * (room / (sp.pi * k)) ** 2
    weight = flat * z + kept_terms(amplitude * primitive * (1 if below else (-1) ** k))
    return weight if below else weight.xreplace({z: room - z})
