"""The sweep's rings and equilibria, and the calls that they take."""

from dataclasses import dataclass, replace
from functools import partial

import sympy as sp
from sympy import Rational as Q

import hrsym as hr
from hrsym import Position, Velocity
from hrsym.symbols import X

import calls
from calls import ALL_FRAMES, AT_REST, BOTH, Call, below, evaluated, of, places
from zoo import BOUNDED_STARTS, VELOCITIES, Case, Frame


@dataclass(frozen=True)
class Even(Case):
    """Equilibrium at the density `count`/`walls`. Its `start` is "equilibrium", or "tagged"."""

    def gas(self, frame):
        state = self.state(frame)
        return state.tagged if self.start == "tagged" else state

    def state(self, f):
        return hr.Equilibrium(
            self.count / self.walls / f.length,
            VELOCITIES[self.velocity](f, self.c),
            a=self.a * f.length,
            geometry=hr.Ring(self.walls * f.length) if self.setting == "ring" else hr.Line(),
            flight=hr.Brownian(self.c * f.length * f.speed / 3) if self.setting == "brownian" else hr.Ballistic(),
        )

    def X(self, frame, place):
        return frame.x(place) + frame.boost * self.t * frame.time

    def frames(self):
        found = {name: frame for name, frame in super().frames().items() if name != "split"}
        return found | ({"shift": Frame(shift=sp.Integer(10**6))} if self.start == "equilibrium" else {})


def cases(rng):
    """Each velocity law that is the same everywhere, and a few rings."""

    def numbers(count):
        c, a, time, place = (Q(int(rng.integers(997 * lo, 997 * hi)), 997) for lo, hi in _RANGES)
        return count, c, a, time, place

    laws = [name for name in VELOCITIES if name not in ("hot spot", "wave", "sheared waterbag")]
    for number, velocity in enumerate(rng.permutation(laws).tolist()):
        setting = ("line", "ring", "line", "brownian")[number % 4]
        yield Even("equilibrium", velocity, setting, *numbers(int(rng.choice([2, 3, 5]))))
    for start in rng.permutation([*BOUNDED_STARTS, "quenched"])[:4].tolist():
        yield Case(start, str(rng.choice(list(VELOCITIES))), "ring", *numbers(int(rng.choice([2, 3, 6]))))


_RANGES = (1.1, 1.9), (0.2, 1.1), (0.3, 1.2), (0.6, 1.6)


def tagged(ask, case, f, **options):
    return ask(replace(case, start="tagged"), f, **options)


def wave(case, f):
    return f.mirror * (2 * sp.pi / case.walls if case.setting == "ring" else case.place) / f.length


def structure_factor(case, f, **options):
    """A boost turns its phase."""
    return abs(hr.structure_factor(case.state(f), wave(case, f), case.t * f.time, **options)), 1


def spectrum(case, f, **options):
    call = partial(hr.spectrum, case.state(f), wave(case, f))
    return evaluated(call, (X,), (Q(3, 7) / f.time + f.boost * wave(case, f),), **options), f.time


def pair_correlation(case, f, **options):
    return evaluated(
        partial(hr.pair_correlation, case.state(f)), (X,), (f.mirror * 2 * case.place * f.length,), **options
    ), 1


def pressure(case, f, **options):
    return hr.pressure(case.state(f), **options), f.speed**2 / f.length


def rod(case, f, rank=1, lapse=1, kind=Position):
    return kind(rank if f.mirror > 0 else 2 - rank, case.t * lapse * f.time)


def asymptotic(case, f, **options):
    return hr.asymptotic(case.state(f).tagged, *[rod(case, f, 2, 20)] * 2, order=0, **options), f.length**2


def displacement(case, f, **options):
    return hr.distribution(case.gas(f), rod(case, f), **options).pdf(places(case, f, "-0.71", "0")), 1 / f.length


def rate(case, f, **options):
    return hr.distribution(case.gas(f), rod(case, f), **options).rate(places(case, f, "-0.71")), 1


def in_row(case, f, **options):
    rods = rod(case, f, 1, 200), rod(case, f, 2, 450)
    return hr.asymptotic(case.state(f).tagged, *rods, order=-1, quenched=True, **options), f.length**2


def correlation_series(case, f, **options):
    one, other = calls.two_times(case, f)
    found = hr.correlation(case.gas(f), one.place, other.place, one.time, other.time, method="series", **options)
    return found, f.length**-2


def between_probes(case, f):
    return [f.mirror * (below(case, f, "-0.53") - below(case, f, "0.31", Q(4, 7)))] * 3


def simulated(case, f):
    observables = [below(case, f, "0.89") - below(case, f, "-0.53"), Position(1, case.t * f.time)]
    for one in observables:
        verdict = hr.compare(
            gas := case.gas(f), hr.measure(gas, one, samples=20_000, seed=1, order=2), false_alarm=1e-6
        )
        assert verdict, verdict
    return [1], 1


def simulated_ring(case, f):
    edges = [case.walls * f.length * Q(k - 2, 7) for k in range(8)]
    run = hr.simulate(gas := case.gas(f), edges, case.t * f.time, moments=[0], samples=20_000, seed=1)
    assert (verdict := hr.compare(gas, run, false_alarm=1e-6)), verdict
    return [1], 1


def on_line(case):
    return case.setting != "ring"


UNMOVED = tuple(name for name in ALL_FRAMES if name != "shift")
CALLS = [
    Call("equilibrium: density", partial(calls.density, moment=2), (*BOTH, "certified", *AT_REST)),
    Call("equilibrium: pressure", pressure, ("digits", *UNMOVED), applies=calls.is_ballistic),
    Call("equilibrium: pair_correlation", pair_correlation, (*BOTH, *UNMOVED)),
    Call("equilibrium: correlation", calls.two_time_correlation, ALL_FRAMES),
    Call("equilibrium: structure_factor", structure_factor, ("digits", *UNMOVED)),
    Call("equilibrium: spectrum", spectrum, (*BOTH, *UNMOVED), applies=on_line),
    Call("equilibrium: spectrum on a ring", spectrum, UNMOVED, applies=lambda case: not on_line(case)),
    Call("equilibrium: correlation's series", correlation_series, ("digits", *calls.UNREFLECTED)),
    Call("equilibrium: interval", calls.interval, ("digits", *ALL_FRAMES)),
    Call("equilibrium: third cumulant", of(between_probes), ALL_FRAMES),
    Call("equilibrium: measure", simulated, UNMOVED),
    Call("tagged: density", partial(tagged, calls.density), ("digits", *UNMOVED)),
    Call("tagged: displacement", partial(tagged, displacement), ("digits", *UNMOVED)),
    Call(
        "tagged: two rods",
        partial(tagged, of(lambda *at: [rod(*at), rod(*at, 3, Q(4, 7))], lambda f: f.length**2)),
        ("digits", *UNMOVED),
    ),
    Call(
        "tagged: autocorrelation",
        partial(tagged, of(lambda *at: [rod(*at, 1, lapse, Velocity) for lapse in (0, 1)], lambda f: f.speed**2)),
        UNMOVED,
    ),
    Call("tagged: rate", partial(tagged, rate), ("digits", *UNMOVED)),
    Call("tagged: evenly spaced", in_row, ("digits", *UNMOVED), applies=on_line),
    Call("tagged: asymptotic", asymptotic, ("digits", *UNMOVED), applies=on_line),
]
_SHARED = (
    "density",
    "density: momentum",
    "rod_density",
    "phase_space",
    "pair_density",
    "bin_average",
    "distribution: interval",
    "density: euler",
    "density: series",
    "current: euler",
    "cumulant: series",
    "entropy",
)
RING_CALLS = [
    *(
        replace(call, checks=tuple(c for c in call.checks if c not in ("formula", "certified")))
        for call in calls.CALLS
        if call.name in _SHARED
    ),
    Call("ring: position", of(lambda *at: [calls.rod(*at, 2)] * 2, lambda f: f.length**2), ALL_FRAMES),
    Call("ring: simulate", simulated_ring, ALL_FRAMES),
]
