"""One free point between walls at 0 and `room`: by images while it has met them a few times, then by modes."""

from dataclasses import replace

import sympy as sp

from hrsym.kernels.nodes import Sum, erfc
from hrsym.kernels.types import Expr
from hrsym.model.pieces import u
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbols import V, x, z

room = sp.Symbol("L_0", positive=True)
k = sp.Symbol("k", integer=True)
first, last = sp.symbols("k_first k_last", integer=True)  # the terms that a kernel keeps
reach, taper = sp.symbols("reach taper", positive=True)


def fold(position: Expr) -> Expr:
    """Where a free point at this position is, once the walls have reflected it."""
    return room - sp.Abs(sp.Mod(position, 2 * room) - room)


def direction(position: Expr) -> Expr:
    """The sign that the walls have given to its velocity."""
    return sp.Piecewise((1, sp.Mod(position, 2 * room) < room), (-1, True))


def image_density(on_line: Expr, mirrored: Expr) -> Expr:
    """The k-th pair of images of a density in z. `mirrored` is that density with velocities reversed."""
    return on_line.xreplace({z: 2 * k * room + z}) + mirrored.xreplace({z: 2 * k * room - z})


def stretches(index: Expr, place: Expr, power: int, below: bool) -> list[tuple[int, Expr, Expr]]:
    """Those of the line that fold onto [0, place), or onto [place, room]. Each has its sign of V**power first."""
    wall = (2 * index + int(not below)) * room
    lo, hi = (wall - place, wall + place) if below else (wall - room + place, wall + room - place)
    outward = 1 if below else -1
    return [(outward, wall, hi), (-outward, lo, wall)] if power % 2 else [(1, lo, hi)]


def image_weight(path: Path, power: int, below: bool) -> Expr:
    """What the k-th image adds to the weight below z, or above it."""
    ends = sp.symbols("y_lo y_hi", real=True)
    weight = path.between(*ends, power)  # type: ignore[call-arg]
    folded = stretches(k, z, power, below)
    return sp.Add(*(sign * weight.xreplace(dict(zip(ends, stretch))) for sign, *stretch in folded))


def images_at_velocity(path: Path) -> Expr:
    """f⁰(z, V) in ballistic flight. For each sign of the velocity, one image alone can have started in the box."""
    starts = {sign: sp.Mod(sign * (z - tau * V), 2 * room) for sign in (1, -1)}
    at_start = {sign: path.start.cut_pdf(x, path.motion.cut_pdf(sign * V)) for sign in starts}
    return sp.Add(
        *(sp.Piecewise((at_start[sign], x < room), (0, True)).xreplace({x: at}) for sign, at in starts.items())
    )


def kept_terms(term: Expr) -> Expr:
    return Sum(term, (k, first, last))


def tapered(path: Path, power: int) -> tuple[Path, Expr]:
    """A path with power-law tails, as a path of few images and a flat density.

    A smooth window splits the law of u. The far part varies little from one image to the next, so it folds to a
    constant: by Poisson summation the error is exp(−π² (taper / period)²).
    """
    motion, edges = path.motion, [(side * u - reach) / taper for side in (1, -1)]
    near = replace(motion, shape=motion.shape * erfc(edges[0]) * erfc(edges[1]) / 4)
    far = motion.integral(u**power * (erfc(-edges[0]) + erfc(-edges[1])) / 2)
    return Path(path.start, near), path.start.integral(far.xreplace({x: u})) / room if power % 2 == 0 else sp.S.Zero


def modes(path: Path, power: int) -> tuple[Expr, Expr, Expr]:
    """The flat part, the k-th amplitude and the k-th wave of the density, for a Gaussian law of u.

    A reflection maps (y, u) to (−y, −u), so the even weights keep the cosines and the odd ones the sines.
    """
    motion, kappa, wavenumber = path.motion, sp.Dummy(real=True), sp.pi * k / room
    loc, scale = sp.Dummy(real=True), sp.Dummy(positive=True)
    transform = sp.exp(sp.I * kappa * loc - scale**2 * kappa**2 / 2)
    factor = sp.expand((-sp.I) ** power * transform.diff(kappa, power) / transform)
    values = {loc: motion.loc, scale: motion.scale, kappa: wavenumber * tau}
    real, imaginary = (component.xreplace(values) for component in factor.as_real_imag())

    def mean(weight: Expr) -> Expr:
        return path.start.integral((motion.weight * weight).xreplace({x: u}))

    cosine, sine = (mean(wave(wavenumber * (x + tau * motion.loc))) for wave in (sp.cos, sp.sin))
    damping = 2 / room * sp.exp(-((motion.scale * wavenumber * tau) ** 2) / 2)
    if power % 2:
        return sp.S.Zero, damping * (real * sine + imaginary * cosine), sp.sin(wavenumber * z)
    flat = mean(sp.S.One) * real.xreplace({k: 0}) / room
    return flat, damping * (real * cosine - imaginary * sine), sp.cos(wavenumber * z)


def mode_density(path: Path, power: int) -> Expr:
    flat, amplitude, wave = modes(path, power)
    return flat + kept_terms(amplitude * wave)


def mode_weight(path: Path, power: int, below: bool) -> Expr:
    """The density integrated from the nearer wall, so that a small weight keeps its digits."""
    flat, amplitude, wave = modes(path, power)
    length = room / (sp.pi * k)
    primitive = 2 * length * sp.sin(z / length / 2) ** 2 if power % 2 else -wave.diff(z) * length**2
    weight = flat * z + kept_terms(amplitude * primitive * (1 if below else (-1) ** (k + power % 2)))
    return weight if below else weight.xreplace({z: room - z})
