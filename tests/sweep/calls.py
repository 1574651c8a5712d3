"""Every public call that gives numbers, asked in a frame and brought back to the zoo's own units.

A new public call joins this list, or `test_every_public_call_is_in_the_sweep` fails.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

import hrsym as hr
from hrsym.symbols import V, X, Y, s, t, z

from zoo import PROFILES, STARTS

ALL_FRAMES = ("small units", "large units", "shift", "boost", "reflection", "split")
AT_REST = tuple(name for name in ALL_FRAMES if name != "boost")
UNREFLECTED = tuple(name for name in ALL_FRAMES if name != "reflection")


@dataclass(frozen=True)
class Call:
    """`ask(case, frame, **options)` gives values and their unit. The options are the call's, or `formula`."""

    name: str
    ask: Callable
    checks: tuple[str, ...]
    tolerance: float = 2e-11  # two results, each good to 1e-11
    applies: Callable = lambda case: True
    of_peak: bool = False  # whether the tolerance is a share of the largest value


def places(case, frame, *offsets):
    return [case.X(frame, case.place + sp.Rational(offset)) for offset in offsets or ("-0.71", "0", "1.37")]


def evaluated(call, symbols, values, formula=False, **options):
    """The call on numbers, or the kernel of its formula."""
    return hr.kernel(call(*symbols), *symbols)(*values) if formula else call(*values, **options)


def density(case, f, moment=0, method="exact", **options):
    call = partial(hr.density, case.gas(f), moment=moment, method=method)
    return evaluated(call, (X, t), (places(case, f), case.t * f.time), **options), (
        f.mirror * f.speed
    ) ** moment / f.length


def rod_density(case, f, **options):
    rank = 2 if f.mirror > 0 else case.count - 1
    return evaluated(
        partial(hr.rod_density, case.gas(f), rank), (X, t), (places(case, f), case.t * f.time), **options
    ), 1 / f.length


def phase_space(case, f, **options):
    values = places(case, f), f.v(sp.Rational(3, 13)), case.t * f.time
    return evaluated(partial(hr.phase_space, case.gas(f)), (X, V, t), values, **options), 1 / (f.length * f.speed)


def two_rods(call, case, f, **options):
    values = *places(case, f, "-0.53", "0.89"), case.t * f.time
    return evaluated(partial(call, case.gas(f)), (X, Y, t), values, **options), f.length**-2


def bin_average(case, f, method="exact"):
    edges = places(case, f, "-1.9", "-0.4", "0.3", "2.2")[:: f.mirror]
    return hr.bin_average(case.gas(f), edges, case.t * f.time, method=method)[:: f.mirror], 1 / f.length


def current(case, f, method, **options):
    found = hr.current(case.gas(f), places(case, f, "0"), case.t * f.time, moment=1, method=method, **options)
    return found, f.speed**2 / f.length


def tracer(question, unit, case, f, formula=False, **options):
    gas = case.with_tracer().gas(f)
    if formula:
        return hr.kernel(question(hr.tracer(gas, t), f), t)(case.t * f.time), unit(f)
    return question(hr.tracer(gas, case.t * f.time, **options), f), unit(f)


def long_times(case, f):
    variance = hr.tracer(case.with_tracer().gas(f), t).asymptotic(2, t, order=0)
    return hr.kernel(variance, t)(case.t * f.time), f.length**2


def tracer_covariance(case, f, **options):
    return hr.tracer_covariance(case.with_tracer().gas(f), case.t * f.time, 2 * f.time, **options), f.length**2


def crossings(question, case, f, **options):
    place = f.x(sp.Rational(2, 5)) if case.is_anchored else places(case, f, "0")[0]
    return question(hr.crossings(case.gas(f), place, case.t * f.time, **options)), 1


def below(case, f, offset, lapse=1, moment=0):
    """At this share of the case's time."""
    then = replace(case, t=case.t * lapse)
    return hr.Below(*places(then, f, offset), then.t * f.time, moment)


def rod(case, f, rank, kind=hr.Position):
    reflected = 1 - rank if case.is_anchored else case.count + 1 - rank
    return kind(rank if f.mirror > 0 else reflected, case.t * f.time)


def cumulant(observables, unit, case, f, formula=False, **options):
    gas, own = case.gas(f), observables(case, f)
    if formula:
        return hr.kernel(hr.cumulant(gas, X * own[0], *own[1:], **options), X)(1), unit(f)
    return hr.cumulant(gas, *own, **options), unit(f)


def of(observables, unit=lambda f: 1, **options):
    return partial(cumulant, observables, unit, **options)


def two_times(case, f):
    return below(case, f, "-0.53"), below(case, f, "0.31", sp.Rational(4, 7))


def interval(case, f, **options):
    inside = f.mirror * (below(case, f, "0.89") - below(case, f, "-0.53"))
    return hr.distribution(case.gas(f), inside, **options).pmf([0, 1]), 1


def gap(case, f):
    between = f.mirror * (rod(case, f, 2) - rod(case, f, 1))
    return hr.distribution(case.gas(f), between).cdf((case.a + sp.Rational(3, 11)) * f.length), 1


def two_time_correlation(case, f):
    (one, other), gas = two_times(case, f), case.gas(f)
    return hr.correlation(gas, one.place, other.place, one.time, other.time), f.length**-2


def generating_function(case, f):
    gas, at = case.gas(f), (sp.Rational(7, 5), f.x(case.place) + f.boost * case.t * f.time, case.t * f.time)
    return hr.kernel(hr.generating_function(gas) * hr.observed_weight(gas), s, z, t)(*at), 1 / f.length


def series(case, f, formula=False):
    gas, at = case.gas(f), places(case, f)
    if formula:
        return hr.kernel(hr.series(gas, 0).at(X), X, t)(at, case.t * f.time), 1 / f.length
    return hr.density(gas, at, case.t * f.time, method="series", order=0), 1 / f.length


def homogeneous(case, f, with_tracer=False):
    return type(case)(**vars(case) | {"start": "uniform", "setting": "anchored", "tracer": with_tracer}).gas(f)


def transport(call, unit, case, f, **options):
    return call(homogeneous(case, f), 2, **options)[1, 1], unit(f)


def tracer_rates(case, f, **options):
    return hr.tracer_rates(homogeneous(case, f, True), **options)[1:], f.length * f.speed


def front(case, f):
    beam = hr.Annealed(3, hr.Uniform(f.x(-1), f.x(0)), hr.Fixed(f.v(1)), name="beam")
    gas = case.gas(f)
    edge = hr.front(hr.Gas(beam, *gas.populations, a=gas.a, geometry=gas.geometry), case.t * f.time, species="beam")
    return [edge.width, edge.scaling(0.4) * float(f.length) ** 2], f.length


def from_density(case, f, **options):
    gas = case.gas(f)
    (own,) = gas.populations
    points = hr.Quenched.from_density(min(case.count, 5), own.position, own.velocity, digits=25)
    spaced = hr.Gas(points, a=gas.a, flight=gas.flight)
    return hr.density(spaced, places(case, f), case.t * f.time, **options), 1 / f.length


def exported(case, f, formula=False):
    """Exported code has no error bound, so the laws are plain ones."""
    start = case.start if case.start in ("quenched", "uniform") else "flat"
    gas = type(case)(**vars(case) | {"start": start, "velocity": "maxwell"}).gas(f)
    at, time, names = np.array(places(case, f), float), float(case.t * f.time), {}
    if formula:
        exec(hr.export(hr.density(gas, X, t), "numpy", X, t), names)
    return names["f"](at, time) if formula else hr.density(gas, at, time), 1 / f.length


def stationary_density(case, f, **options):
    return hr.stationary_density(case.gas(f), places(case, f), **options), 1 / f.length


def entropy(case, f):
    """Per rod, less the logarithm of the cell of phase space."""
    return hr.entropy(case.gas(f), case.t * f.time, tolerance=1e-4) / case.count - float(
        sp.log(f.length * f.speed)
    ) + 10, 1


def navier_stokes(case, f):
    return hr.density(case.gas(f), places(case, f), case.t * f.time / 3, method="navier-stokes"), 1 / f.length


def euler(case, f):
    return hr.euler(case.gas(f), case.t * f.time / 3).density(np.array(places(case, f), float)), 1 / f.length


def simulated(kind, case, f):
    """1 if the theory passes against its simulation. The false-alarm rate suits the whole sweep."""
    gas, options = (case.with_tracer() if kind == "tracer" else case).gas(f), {"samples": 20_000, "seed": 1}
    if kind == "profile":
        edges = places(case, f, *(sp.Rational(k, 3) for k in range(-8, 9)))[:: f.mirror]
        run = hr.simulate(gas, edges, case.t * f.time, moments=[0], **options)
    elif kind == "tracer":
        run = hr.simulate_tracer(gas, case.t * f.time, **options)
    elif kind == "observables":
        run = hr.measure(gas, [below(case, f, "-0.53"), below(case, f, "0.89")], **options)
    else:
        run = hr.simulate_crossings(gas, f.x(sp.Rational(2, 5)), case.t * f.time, **options)
    verdict = hr.compare(gas, run, false_alarm=1e-6)
    assert verdict, verdict
    return [1], 1


def simulated_pairs(case, f):
    """Every ordered pair of rods is counted once."""
    edges = sorted(places(case, f, "-1e5", "0", "1e5"))
    run = hr.simulate_pairs(case.gas(f), edges, case.t * f.time, samples=200, seed=1)
    widths = (run.X_hi - run.X_lo).values
    return [widths @ run.pair.values[0] @ widths], 1


def is_small(case):
    return case.count < 10


def is_few(case):
    return is_small(case) and not case.is_poisson


def affords_two_times(case):
    """Between walls each pair of counts costs a quadrature for each pair of images: minutes, for 60 rods."""
    return case.setting != "box" or is_small(case)


def has_two_rods(case):
    """Whether the rods 1 and 2 are certain to exist."""
    return case.start in ("uniform", "periodic", "step", "step profile") or not (case.is_poisson or case.is_anchored)


def is_ballistic(case):
    return case.setting != "brownian"


def is_on_line(case):
    return case.setting in ("line", "anchored")


def has_uniform_velocities(case):
    return case.velocity not in ("hot spot", "wave", "sheared waterbag")


def is_smooth(case):
    smooth_velocities = ("maxwell", "fermi", "logistic", "hot spot")
    return case.start in ("gaussian", "quartic") and case.velocity in smooth_velocities and is_on_line(case)


def _length(f):
    return f.length


BOTH, EVERYTHING = ("digits", "formula"), ("digits", "formula", "certified", *ALL_FRAMES)
CALLS = [
    Call("density", density, EVERYTHING),
    Call("density: momentum", partial(density, moment=1), (*BOTH, "certified", *AT_REST)),
    Call("density: energy", partial(density, moment=2), (*BOTH, *AT_REST)),
    Call("density: euler", partial(density, method="euler"), (*BOTH, *UNREFLECTED)),
    Call("density: series", partial(density, method="series"), (*BOTH, *UNREFLECTED)),
    Call("density: small-a", partial(density, method="small-a"), (*BOTH, *UNREFLECTED)),
    Call("density: gaussian", partial(density, method="gaussian"), UNREFLECTED),
    Call("density: edgeworth", partial(density, method="edgeworth"), ALL_FRAMES),
    Call(
        "rod_density",
        rod_density,
        EVERYTHING,
        applies=lambda case: not case.is_poisson and (is_small(case) or not case.is_anchored),
    ),
    Call("phase_space", phase_space, (*BOTH, *ALL_FRAMES)),
    Call("pair_density", partial(two_rods, hr.pair_density), (*BOTH, *ALL_FRAMES), applies=is_few),
    Call("pair_density: Poisson", partial(two_rods, hr.pair_density), ALL_FRAMES, applies=lambda case: case.is_poisson),
    Call("correlation", partial(two_rods, hr.correlation), ("digits", *ALL_FRAMES), applies=is_few),
    Call("correlation: euler", partial(two_rods, partial(hr.correlation, method="euler")), ("digits", *UNREFLECTED)),
    Call("bin_average", bin_average, ALL_FRAMES, 3e-9, of_peak=True),
    Call("bin_average: euler", partial(bin_average, method="euler"), UNREFLECTED, 1e-5, of_peak=True),
    Call(
        "current",
        partial(current, method="exact"),
        AT_REST,
        applies=lambda case: is_ballistic(case) and is_small(case) and not case.is_poisson,
    ),
    Call(
        "current: euler",
        partial(current, method="euler"),
        ("digits", "small units", "large units", "shift", "split"),
        applies=is_ballistic,
    ),
    Call(
        "tracer: pmf", partial(tracer, lambda law, f: law.pmf(f.mirror), lambda f: 1), EVERYTHING, applies=is_ballistic
    ),
    Call(
        "tracer: cumulant",
        partial(tracer, lambda law, f: law.cumulant(2), lambda f: f.length**2),
        (*BOTH, *ALL_FRAMES),
        applies=is_ballistic,
    ),
    Call(
        "tracer: characteristic",
        partial(tracer, lambda law, f: law.characteristic(2 * f.mirror / f.length), lambda f: 1),
        ("digits", *AT_REST),
        applies=is_ballistic,
    ),
    Call(
        "tracer: edgeworth",
        partial(tracer, lambda law, f: law.edgeworth(f.mirror), lambda f: 1),
        ("digits", *ALL_FRAMES),
        applies=is_ballistic,
    ),
    Call(
        "tracer: rate",
        partial(tracer, lambda law, f: law.rate(f.mirror), lambda f: 1),
        (*BOTH, *ALL_FRAMES),
        applies=is_ballistic,
    ),
    Call("tracer: asymptotic", long_times, ALL_FRAMES, applies=is_on_line),
    Call("tracer_covariance", tracer_covariance, ("digits", *ALL_FRAMES), applies=is_on_line),
    Call(
        "crossings: pmf",
        partial(crossings, lambda law: law.pmf([0, 1])),
        ("digits", "small units", "large units", "shift", "split"),
        applies=lambda case: case.is_anchored or case.count < 4,
    ),
    Call(
        "crossings: cumulant",
        partial(crossings, lambda law: law.cumulant(2)),
        ("small units", "large units", "shift", "split"),
        applies=lambda case: case.is_anchored,
    ),
    Call("cumulant: third", of(lambda *at: [below(*at, "0")] * 3, lambda f: f.mirror), (*BOTH, *ALL_FRAMES)),
    Call("cumulant: two times", of(two_times), ALL_FRAMES, applies=affords_two_times),
    Call("cumulant: series", of(two_times, method="series"), UNREFLECTED),
    Call(
        "cumulant: charge",
        of(lambda *at: [below(*at, "0", moment=1)], lambda f: f.speed),
        ("small units", "large units", "shift", "split"),
    ),
    Call(
        "cumulant: position",
        of(lambda *at: [rod(*at, 2)] * 2, lambda f: f.length**2),
        ALL_FRAMES,
        applies=has_two_rods,
    ),
    Call(
        "cumulant: velocity",
        of(lambda *at: [rod(*at, 1, hr.Velocity)] * 2, lambda f: f.speed**2),
        ALL_FRAMES,
        applies=has_two_rods,
    ),
    Call("distribution: interval", interval, ("digits", *ALL_FRAMES)),
    Call("distribution: gap", gap, ALL_FRAMES, applies=has_two_rods),
    Call("correlation: two times", two_time_correlation, ALL_FRAMES, applies=affords_two_times),
    Call("generating_function, observed_weight", generating_function, UNREFLECTED),
    Call("series", series, ("formula",)),
    Call(
        "drude_weights",
        partial(transport, hr.drude_weights, lambda f: f.speed**4 / f.length),
        ("digits", *AT_REST),
        applies=has_uniform_velocities,
    ),
    Call(
        "onsager_matrix",
        partial(transport, hr.onsager_matrix, lambda f: f.speed**3),
        ("digits", *ALL_FRAMES),
        applies=has_uniform_velocities,
    ),
    Call("tracer_rates", tracer_rates, ("digits", *ALL_FRAMES), applies=has_uniform_velocities),
    Call("front", front, UNREFLECTED, applies=is_on_line),
    Call(
        "from_density",
        from_density,
        ("digits", "small units", "large units", "shift"),
        applies=lambda case: case.start in STARTS and case.setting != "box",
    ),
    Call("export", exported, ("formula",), 1e-9, lambda case: case.start not in PROFILES, of_peak=True),
    Call("stationary_density", stationary_density, ("digits", *AT_REST), applies=lambda case: case.setting == "box"),
    Call(
        "entropy",
        entropy,
        ALL_FRAMES,
        1e-4,
        applies=lambda case: is_small(case) and not case.is_poisson and case.start != "quenched",
    ),
    Call(
        "navier_stokes", navier_stokes, ("small units", "large units", "shift"), 1e-3, applies=is_smooth, of_peak=True
    ),
    Call("euler", euler, ("small units", "large units"), 1e-3, applies=is_smooth, of_peak=True),
    Call("simulate, compare", partial(simulated, "profile"), ALL_FRAMES),
    Call("measure", partial(simulated, "observables"), ALL_FRAMES),
    Call("simulate_tracer", partial(simulated, "tracer"), ALL_FRAMES, applies=is_ballistic),
    Call("simulate_crossings", partial(simulated, "crossings"), AT_REST, applies=lambda case: case.is_anchored),
    Call(
        "simulate_pairs",
        simulated_pairs,
        AT_REST,
        1e-9,
        applies=lambda case: not case.is_poisson and case.start not in ("cauchy", "pareto"),
    ),
]
