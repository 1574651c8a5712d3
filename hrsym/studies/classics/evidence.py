"""The checks that the classics share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from hrsym.api.export import export
from hrsym.checks.comparison import Comparison, compare
from hrsym.checks.panels import Curve, Panel
from hrsym.checks.report import Check, Section
from hrsym.kernels.types import Array, Expr
from hrsym.model.gas import Gas
from hrsym.simulation.measurements import measure
from hrsym.studies.reproduction import FALSE_ALARM, Reproduction

QUOTED = "Each published form here is the commonly quoted one: it was not read from the source itself."
_SAME_NUMBERS = 1e-9  # of the largest, which SciPy's quadrature of a published form reaches
_SAME_CORRECTION = 0.02  # of a correction: the room for the second term after it


def same_formula(section: Section, name: str, symbol: str, derived: Expr, published: Expr) -> None:
    is_same = sp.simplify((derived.doit() - published).rewrite(sp.exp)) == 0
    section.checks.append(Check(name, "derived from G, less the published form, simplifies to zero", is_same))
    section.formulas.append((f"{name}:", f"{symbol} = {export(published, 'latex')}"))


def same_numbers(section: Section, name: str, derived: Array, published: Array) -> None:
    gap = abs(np.asarray(derived) - published).max() / abs(np.asarray(published)).max()
    detail = f"derived from G, against the published form: {np.size(derived)} values differ by {gap:.0e} of the largest"
    section.checks.append(Check(name, detail, bool(gap <= _SAME_NUMBERS)))


def corrected(section: Section, name: str, exact: Array, leading: Array, with_correction: Array, ratio: float) -> None:
    """What the leading term misses must tend to the next one. Of two times, the later has `ratio` times the τ."""
    early, late = (exact - leading) / (with_correction - leading)
    limit = (ratio * late - early) / (ratio - 1)
    detail = f"exact less leading term is {early:.4f} and {late:.4f} times the correction, and tends to {limit:.4f}"
    section.checks.append(Check(name, detail, bool(abs(limit - 1) <= _SAME_CORRECTION)))


def _as_comparison(theory: Array, seen: Array, error: Array, z: Array, samples: int) -> Comparison:
    theory, seen, error, z = (xr.DataArray(np.ravel(column), dims="cumulant") for column in (theory, seen, error, z))
    return Comparison(theory, seen, error, z, samples, FALSE_ALARM)


def against(theory: Array, seen: Array, error: Array, samples: int) -> Comparison:
    return _as_comparison(theory, seen, error, (seen - theory) / error, samples)


def measured(work: Reproduction, requests: Sequence[tuple[Gas, list[Any]]], samples: int) -> Comparison:
    """The joint cumulant of each list of observables, from a run of its own."""
    rows = []
    for gas, observables in requests:
        distinct, order = list(dict.fromkeys(observables)), len(observables)
        run = measure(gas, distinct, samples=samples, seed=work.next_seed(), order=order, **work.options)
        comparison, label = compare(gas, run), "; ".join(map(str, observables))
        rows.append(
            [
                column.sel(cumulant=label).item()
                for column in (comparison.theory, comparison.simulated, comparison.error, comparison.z)
            ]
        )
    theory, seen, error, z = np.array(rows).T
    return _as_comparison(theory, seen, error, z, samples)


def add_points(section: Section, panel: Panel, label: str, x: Array, comparison: Comparison, scale: Array = 1) -> int:
    """Draw a simulation and judge it. Returns its colour."""
    colour = sum(curve.style == "points" for curve in panel.curves)
    seen, error = (column.values * scale for column in (comparison.simulated, comparison.error))
    panel.curves.append(Curve(label, x, seen, "points", colour, error, comparison.z.values, "simulation"))
    panel.threshold = max(panel.threshold or 0, comparison.threshold)
    section.checks.append(Check.of(f"{panel.title}{f', {label}' * bool(label)}: against simulation", comparison))
    return colour
