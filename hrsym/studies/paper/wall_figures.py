"""Figures 6 to 9: the domain wall."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.densities import bin_average, density
from hrsym.api.flow import navier_stokes
from hrsym.api.fronts import front
from hrsym.checks.comparison import Comparison, compare
from hrsym.checks.panels import Curve, Panel, compared
from hrsym.checks.report import Check, Section
from hrsym.checks.running import measured
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.numeric.averages import averages
from hrsym.studies.paper import gases
from hrsym.studies.paper.construction import Construction, T, phi, v0
from hrsym.studies.reproduction import FALSE_ALARM, Reproduction
from hrsym.symbolic import hydrodynamics

# Rods a side and half-length, with the times and the bins' edges. Bins are whole rod lengths, so hold whole teeth.
_WALLS = {
    (1500, 2500): ([40.0, 100.0, 160.0], np.arange(-400.0, 601, 4)),
    (2000, 2500): ([40.0, 100.0, 160.0], np.arange(-600.0, 1051, 6)),
    (750, 1250): ([40.0, 80.0], np.arange(-300.0, 401, 4)),
}
_LABELS = {"special": "special rods, $g$", "background": r"background rods, $\rho_b$"}


def _wall(work: Reproduction, size: tuple[int, int]) -> tuple[Gas, Any, Comparison]:
    gas, (times, edges) = gases.domain_wall(*size), _WALLS[size]
    return gas, *work.compared(gas, times, work.samples(10**5, 10**4), edges)


def _euler(section: Section, gas: Gas, run: Any, species: str, t: float, near: Array, name: str) -> Array:
    """Show Euler failing on the bins near the front, and return its averages there."""
    comparison = compare(gas, run.sel(species=[species], t=[t]).isel(X=near), method="euler", false_alarm=FALSE_ALARM)
    section.checks.append(Check.of(f"{name}: Euler fails against simulation at the front", comparison, expected=False))
    return comparison.theory.values.ravel()


def _add_wall(work: Reproduction, section: Section, size: tuple[int, int], species: str) -> None:
    (gas, run, comparison), (times, edges) = _wall(work, size), _WALLS[size]
    title = f"ϱ₀ = {size[0] / size[1]:g}"
    panel = Panel(title, "$X$", _LABELS[species], threshold=comparison.threshold)
    section.checks.append(Check.of(f"{title}: exact densities of both species against simulation", comparison))
    for colour, t in enumerate(times):
        (place, width), label = front(gas, t, species="special"), f"t = {t:g}"
        points, line = compared(comparison, label, colour, species=species, moment=0, t=t)
        near = np.flatnonzero(abs(line.x - place) < 4 * width)
        fine = np.sort(np.r_[np.linspace(edges[0], edges[-1], 200), place - 1e-6, place + 1e-6])
        constructed = Construction(*size, t).averages(species, edges[near[0] : near[-1] + 2])
        panel.curves += [
            points,
            line,
            Curve(
                label, fine, density(gas, fine, t, species=species, method="euler"), "dashed", colour, method="Euler"
            ),
            Curve(label, line.x[near], constructed, "dotted", colour, method="paper's construction"),
        ]
        panel.insets.append((place - 4 * width, place + 4 * width, colour))
        name = f"{title}, {label}"
        section.checks.append(
            measured(f"{name}: Euler", _euler(section, gas, run, species, t, near, name), line.y[near])
        )
        section.checks.append(measured(f"{name}: the paper's construction", constructed, line.y[near]))
    section.gases.append(gas)
    section.panels.append(panel)


def figure_6(work: Reproduction) -> Section:
    caption = (
        "Rods of one velocity run into a thermal gas. Curves are averages over the bins, which hides the sawtooth of "
        "period a. The insets show the fronts."
    )
    section = Section(
        "figure6", "Figure 6. The domain wall: special rods", caption, [], work.sampling(work.samples(10**5, 10**4))
    )
    for size in ((1500, 2500), (2000, 2500)):
        _add_wall(work, section, size, "special")
    return section


def figure_7(work: Reproduction) -> Section:
    caption = "The thermal gas of the same wall. The insets show the fronts."
    section = Section(
        "figure7", "Figure 7. The domain wall: background", caption, [], work.sampling(work.samples(10**5, 10**4))
    )
    _add_wall(work, section, (750, 1250), "background")
    return section


def _spread(curves: list[Curve]) -> float:
    """The largest gap between neighbouring curves, over their common range."""
    common = np.linspace(max(c.x[0] for c in curves), min(c.x[-1] for c in curves), 200)
    return max(
        abs(np.interp(common, one.x, one.y) - np.interp(common, other.x, other.y)).max()
        for one, other in pairwise(curves)
    )


def figure_8(work: Reproduction) -> Section:
    caption = "The fronts of figures 6 and 7 at ϱ₀ = 0.6, against their distance from the Euler front over √t."
    section = Section(
        "figure8", "Figure 8. The fronts' √t collapse", caption, [], work.sampling(work.samples(10**5, 10**4))
    )
    for size, species in (((1500, 2500), "special"), ((750, 1250), "background")):
        gas, _, comparison = _wall(work, size)
        panel, unscaled = (
            Panel("", r"$(X - X_{\rm eu})/\sqrt{t}$", _LABELS[species], threshold=comparison.threshold),
            [],
        )
        for colour, t in enumerate(_WALLS[size][0]):
            points, line = compared(comparison, f"t = {t:g}", colour, species=species, moment=0, t=t)
            shift = line.x - front(gas, t, species="special").position
            near = abs(shift) < 5.5 * t**0.5
            scaled = shift[near] / t**0.5
            panel.curves += [
                replace(points, x=scaled, y=points.y[near], error=points.error[near], z=points.z[near]),
                replace(line, x=scaled, y=line.y[near]),
            ]
            unscaled.append(replace(points, x=shift[near], y=points.y[near]))
        gap, before = _spread(panel.curves[::2]), _spread(unscaled)
        section.checks.append(Check.of(f"{species}: exact densities against simulation", comparison))
        detail = (
            f"the simulated curves differ by {gap:.2g} after scaling and by {before:.2g} before; scaling must halve "
            "that"
        )
        section.checks.append(Check(f"{species}: collapse", detail, bool(gap < before / 2)))
        section.panels.append(panel)
    position, width = front(gases.endless_wall(phi, symbols.a, v0, T), symbols.t, species="special")
    section.formulas.append(
        ("The front between endless halves:", rf"X_{{\rm eu}} = {sp.latex(sp.factor_terms(position))}")
    )
    section.formulas.append(("The square of its width:", rf"w^2 = {sp.latex(sp.factor_terms(width**2))}"))
    return section


def figure_9(work: Reproduction) -> Section:
    gas, samples, edges = gases.smooth_wall(), work.samples(10**5, 10**4), np.arange(60.0, 321, 4)
    run, comparison = work.compared(gas, [40], samples, edges)
    caption = (
        "A wall smoothed by an error function, at ϱ₀ = 0.8 and t = 40. The width W = 20, the sample count and the "
        "endless Poisson halves are our choice. The Navier–Stokes equation starts from the Euler profile. The insets "
        "show the front, and the gap between the two equations' solutions."
    )
    section = Section("figure9", "Figure 9. Navier–Stokes at a smooth wall", caption, [gas], work.sampling(samples))
    section.checks.append(Check.of("exact densities of both species against simulation", comparison))
    flow = navier_stokes(gas, 40, domain=edges[[0, -1]])
    for species, ylabel in _LABELS.items():
        points, line = compared(comparison, "t = 40", 0, species=species, moment=0, t=40)
        euler = bin_average(gas, edges, 40, species=species, method="euler")
        diffusive = averages(partial(flow.density, species=species), edges, breakpoints=[])
        others = [
            Curve("t = 40", line.x, y, style, 0, method=name)
            for y, style, name in ((euler, "dashed", "Euler"), (diffusive, "dotted", "Navier–Stokes"))
        ]
        gap = Curve("Navier–Stokes − Euler", line.x, diffusive - euler, "line", -1)
        curves = [points, line, *others]
        section.panels.append(Panel("", "$X$", ylabel, curves, comparison.threshold, [(222, 258, 0)], gap))
        _euler(section, gas, run, species, 40, np.flatnonzero(abs(line.x - 210) < 50), species)
        section.checks += [measured(f"{species}: {curve.method}", curve.y, line.y) for curve in others]
    section.checks.append(
        Check(
            "the solver's own error",
            f"estimated at {flow.error:.1e}, on {len(flow.X)} cells and {len(flow.V)} velocities",
            None,
        )
    )
    section.formulas.append(("The equation:", sp.latex(hydrodynamics.navier_stokes_equation())))
    return section
