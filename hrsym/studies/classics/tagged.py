"""The tagged rod, in ballistic and in Brownian flight."""

from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.export import export
from hrsym.api.formulas import kernel
from hrsym.api.long_times import asymptotic
from hrsym.api.observables import cumulant
from hrsym.checks.panels import Curve, Panel
from hrsym.checks.report import Section
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.types import Array, Expr
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Brownian
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell
from hrsym.model.observables import Position, Velocity
from hrsym.studies.classics.evidence import QUOTED, add_points, corrected, measured, same_formula, same_numbers
from hrsym.studies.classics.fluid import DENSITY, LENGTH, TEMPERATURE, T, a, fluid, p
from hrsym.studies.reproduction import Reproduction

t, D = sp.symbols("t D", positive=True)
_DIFFUSIVITY, _ROW = 0.5, 400  # and the rods on each side, of which the last are out of reach
_VALUES = {p: DENSITY / (1 - LENGTH * DENSITY), T: TEMPERATURE, D: _DIFFUSIVITY}


def _series(flight: dict[str, Any], *observables: Any, **options: Any) -> Expr:
    """In p, which a rod's length does not otherwise enter."""
    series = asymptotic(Equilibrium(p / (1 + a * p), Maxwell(T), a=a, **flight).tagged, *observables, **options)
    return sp.sympify(series).doit(integrals=False)


def _at(series: Expr, times: Array) -> Array:
    return kernel(series.subs(_VALUES), t)(times)


def _exact(gas: Gas, observables: list[Any], times: Array) -> Array:
    with good_to(1e-7):
        return np.array([cumulant(gas, *(one.subs(t, time) for one in observables)) for time in times])


def _draw(
    work: Reproduction, section: Section, panel: Panel, label: str, gas: Gas, observables: list[Any], times: Array
) -> int:
    requests = [(gas, [one.subs(t, time) for one in observables]) for time in times]
    colour = add_points(section, panel, label, times, measured(work, requests, work.samples(10**7, 10**5)))
    dense = (times[-1] * np.linspace(0.1, 1, 24) ** 2).round(6)
    panel.curves.append(Curve(label, dense, _exact(gas, observables, dense), "line", colour))
    return colour


def _confirm(section: Section, name: str, gas: Gas, observables: list[Any], time: int, *series: Expr) -> None:
    times, ratio = np.array([time, 4 * time]), 4 if gas.is_ballistic else 2
    (lower, higher), name = (
        (_at(one, times) for one in series),
        f"{name}: first correction, at t = {time} and {4 * time}",
    )
    corrected(section, name, _exact(gas, observables, times), lower, higher, ratio)


def jepsen(work: Reproduction) -> Section:
    caption = (
        "A physical rod in ballistic flight, with p = ρ/(1 − aρ). It diffuses, and its velocity forgets itself as t⁻³. "
        f"That tail is too small to simulate, so the last panel holds the series against the exact value. {QUOTED}"
    )
    gas, source = fluid().tagged, "J. Math. Phys. 6 (1965) 405"
    section = Section("jepsen", "Jepsen's tagged rod", caption, [gas], work.sampling(work.samples(10**7, 10**5)))
    variance, memory = [Position(1, t)] * 2, [Velocity(1, 0), Velocity(1, t)]
    spread, tail = [_series({}, *variance, order=k) for k in (-1, 0)], [_series({}, *memory, order=k) for k in (3, 4)]
    same_formula(
        section, f"Jepsen's diffusion constant, {source}", "D", spread[0] / (2 * t), sp.sqrt(T / (2 * sp.pi)) / p
    )
    published = (5 / (2 * sp.pi) - 1) / (sp.sqrt(2 * sp.pi) * t**3)
    symbol = r"\langle V(0) V(t) \rangle"
    same_formula(section, "The autocorrelation's tail at p = T = 1", symbol, tail[0].subs({p: 1, T: 1}), published)
    section.formulas += [
        ("Derived, with the first correction:", rf"\mathrm{{Var}}\,X(t) = {export(spread[1], 'latex')}"),
        ("And likewise:", f"{symbol} = {export(tail[1], 'latex')}"),
    ]
    _confirm(section, "Variance", gas, variance, 10, *spread)
    _confirm(section, "Autocorrelation", gas, memory, 10, *tail)
    section.panels.append(panel := Panel("Variance", "$t$", r"Var $X(t)$"))
    _draw(work, section, panel, "", gas, variance, times := np.array([0.1, 0.3, 0.6, 1, 1.5, 2]))
    panel.curves.append(Curve("", times := np.r_[1e-6, times], _at(spread[0], times), "dashed", method="leading term"))
    section.panels.append(panel := Panel("Velocity autocorrelation", "$t$", r"$\langle V(0) V(t) \rangle$"))
    _draw(work, section, panel, "", gas, memory, np.array([0.05, 0.15, 0.3, 0.5, 0.8, 1.2]))
    section.panels.append(panel := Panel("Its tail", "$t$", r"$t^3 \langle V(0) V(t) \rangle$"))
    times = np.geomspace(2, 30, 12).round(3)
    panel.curves.append(Curve("", times, times**3 * _exact(gas, memory, times), "line"))
    for series, style, method in zip(tail, ("dashed", "dotted"), ("leading term", "with its correction")):
        panel.curves.append(Curve("", times, times**3 * _at(series, times), style, method=method))
    return section


def single_file(work: Reproduction) -> Section:
    caption = (
        "A Brownian rod among others that start at random, or evenly spaced, with p = ρ/(1 − aρ). The published forms "
        "are those of Hegde, Sabhapandit and Dhar, arXiv:1406.6191, and of Krapivsky, Mallick and Sadhu, "
        f"arXiv:1506.00865. {QUOTED}"
    )
    state, flight = fluid(flight=Brownian(_DIFFUSIVITY)), {"flight": Brownian(D)}
    sampling = work.sampling(work.samples(10**7, 10**5))
    section = Section("single-file", "Single-file diffusion", caption, [state.tagged, state.quenched(_ROW)], sampling)
    unit = 2 / p * sp.sqrt(D * t / sp.pi)
    published = {
        (2, False): unit,
        (2, True): unit / sp.sqrt(2),
        (4, False): 3 * (4 - sp.pi) / sp.pi * unit / p**2,
        (4, True): sp.sqrt(2) * (9 / sp.pi * sp.atan(1 / sp.sqrt(8)) - 1) * unit / p**2,
    }
    panels = {2: Panel("Variance", "$t$", r"$\kappa_2$"), 4: Panel("Fourth cumulant", "$t$", r"$\kappa_4$")}
    section.panels += panels.values()
    for (order, is_quenched), form in published.items():
        label, gas = ("quenched", state.quenched(_ROW)) if is_quenched else ("annealed", state.tagged)
        name, observables = f"{panels[order].title}, {label}", [Position(1, t)] * order
        series = [_series(flight, *observables, order=k, quenched=is_quenched) for k in (-1, 0)]
        if series[0].has(sp.Integral):
            same_numbers(section, name, _at(series[0], [1, 7]), _at(form, [1, 7]))
            section.formulas.append((f"{name}:", rf"\kappa_{order} = {export(form, 'latex')}"))
        else:
            same_formula(section, name, rf"\kappa_{order}", series[0], form)
        _confirm(section, name, gas, observables, 100, *series)
        near = state.quenched(_ROW // 10) if is_quenched else gas
        colour = _draw(work, section, panels[order], label, near, observables, np.array([0.25, 1, 2, 4]))
        dense = np.linspace(1e-3, 2, 50) ** 2
        panels[order].curves.append(
            Curve(label, dense, _at(form, dense), "dashed", colour, method="published, for long times")
        )
    return section
