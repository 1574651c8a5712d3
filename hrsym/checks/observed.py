"""A scenario's observables: their simulated cumulants beside the theory's."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp
import xarray as xr

from hrsym.api.observables import METHODS
from hrsym.checks.comparison import Comparison, compare
from hrsym.checks.panels import cumulant_panels
from hrsym.checks.report import Check, Section
from hrsym.errors import ModelError, recorded_warnings
from hrsym.io.results import CUMULANT_NAMES
from hrsym.io.scenario import Scenario
from hrsym.model.display import latex_text

_NO_VALUE = "–"


def _entries(scenario: Scenario, run: xr.Dataset) -> Iterator[tuple[str, str, float, float]]:
    """Of each distinct cumulant: its title, its label in a comparison, and its simulated value and error."""
    names, labels = list(scenario.observables), list(map(str, scenario.observables.values()))
    for order, kind in enumerate(CUMULANT_NAMES[: scenario.order], 1):
        for index in combinations_with_replacement(range(len(names)), order):
            title = f"{kind}{' cumulant' * (order > 2)} of {', '.join(names[k] for k in index)}"
            if len(set(index)) == 1 < order:
                title = f"{'variance' if order == 2 else kind + ' cumulant'} of {names[index[0]]}"
            yield title, "; ".join(labels[k] for k in index), run[kind].values[index], run[f"{kind}_err"].values[index]


def _cell(values: xr.DataArray, label: str, form: str) -> str:
    return format(values.sel(cumulant=label).item(), form) if label in values["cumulant"] else _NO_VALUE


def _theories(scenario: Scenario, run: xr.Dataset, section: Section) -> dict[str, Comparison]:
    """By method. The exact one is judged, and an approximation is only measured."""
    comparisons = {}
    for method in ("exact", *(method for method in scenario.methods if method in METHODS)):
        name = f"{method} cumulants against simulation"
        try:
            with recorded_warnings() as caught:
                comparisons[method] = comparison = compare(scenario.gas, run, method)
        except ModelError as error:
            section.checks.append(Check(name, f"not tested: {error}", None))
            continue
        check = Check.of(name, comparison)
        detail = "; ".join([check.detail, *(str(warning.message) for warning in caught[:1])])
        section.checks.append(Check(name, detail, check.passed if method == "exact" else None))
    return comparisons


def observables_section(scenario: Scenario, run: xr.Dataset, sampling: str) -> Section:
    caption = "Joint cumulants, simulated and derived. A dash marks one that a method does not offer."
    section = Section("observables", "Observables", caption, [scenario.gas], sampling)
    theories = _theories(scenario, run, section)
    exact = theories.get("exact")
    section.table.append(["", "simulated", "error", *theories, *["z of exact"] * (exact is not None)])
    for title, label, value, error in _entries(scenario, run):
        derived = [_cell(comparison.theory, label, ".6g") for comparison in theories.values()]
        score = [] if exact is None else [_cell(exact.z, label, ".2f")]
        section.table.append(
            [title, f"{value:.6g}", f"{error:.2g}" if np.isfinite(error) else _NO_VALUE, *derived, *score]
        )
    if exact is not None:
        section.panels = cumulant_panels(exact, {str(one): name for name, one in scenario.observables.items()})
    definitions = (rf"{latex_text(name)} &= {sp.latex(one)}" for name, one in scenario.observables.items())
    section.formulas.append(("The observables:", r"\begin{aligned}" + r" \\ ".join(definitions) + r"\end{aligned}"))
    return section
