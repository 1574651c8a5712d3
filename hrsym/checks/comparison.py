"""A verdict on theory against simulation, with a false-alarm rate that survives correlated and nearly empty bins.

Each bin is tested on its own, at the rate divided by the number of bins (Bonferroni), which holds under any
correlation. A bin's score takes its variance under the theory: to the sampled variance it adds what the missing
or surplus rods would bring. So an empty bin, whose sampled variance is zero, is judged as a Poisson count.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from hrsym.api.densities import bin_average, exact_bin_averages
from hrsym.api.distributions import crossings
from hrsym.api.observables import series_order
from hrsym.api.tracers import tracer
from hrsym.checks.cumulant_scores import Scores, cumulant_scores, pair_scores
from hrsym.checks.panels import panels_of
from hrsym.errors import ModelError
from hrsym.io.results import checked_run, with_axes
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.types import Array
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.values import real
from hrsym.numeric.bins import ACCURACY
from hrsym.simulation.statistics import GROUPS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENOUGH = 1e-10  # of the likeliest value's chance
_SURELY_OCCUPIED = 100 * ACCURACY  # of the peak: from this mass up, a bin's mean velocity can be told
_THEORY_ERROR = 10 * ACCURACY


@dataclass(frozen=True)
class Comparison:
    """`theory`, `simulated`, `error` and the z-scores `z` share their axes. It is true if it `passed`."""

    theory: xr.DataArray
    simulated: xr.DataArray
    error: xr.DataArray
    z: xr.DataArray
    samples: int
    false_alarm: float
    method: str = "exact"

    @property
    def _is_of_cumulants(self) -> bool:
        return "cumulant" in self.z.dims

    @property
    def tests(self) -> int:
        """The number of bins or cumulants that have a score."""
        return int(self.z.count())

    @property
    def threshold(self) -> float:
        """The absolute score above which a bin fails."""
        independent = min(self.samples, GROUPS) if self._is_of_cumulants else self.samples
        return float(-special.stdtrit(independent - 1, self.false_alarm / (2 * self.tests)))  # Student's tail

    @property
    def worst(self) -> float:
        """The largest absolute score."""
        return float(abs(self.z).max())

    @property
    def passed(self) -> bool:
        """Whether no score is beyond the threshold."""
        return self.worst <= self.threshold

    @property
    def verdict(self) -> str:
        """`"pass"` or `"fail"`."""
        return "pass" if self.passed else "fail"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        tested = "cumulant" if self._is_of_cumulants else "bin"
        return (
            f"{self.verdict}: largest |z| {self.worst:.2f}, limit {self.threshold:.2f} "
            f"({self.tests} {tested}{'s' * (self.tests > 1)}, {self.samples} samples, "
            f"false-alarm rate {self.false_alarm:g})"
        )

    def plot(self) -> "Figure":
        """A Matplotlib figure: each moment's curves, above their z-scores."""
        from hrsym.checks.figures import draw  # Matplotlib is slow to import

        return draw(panels_of(self), pyplot=True)


@in_turn
def compare(
    gas: Gas, run: xr.Dataset, method: str = "exact", *, order: int | None = None, false_alarm: float = 1e-3
) -> Comparison:
    r"""Hold a gas's theory against a simulation. Each bin or cumulant gets a score,

    $$z = \frac{\text{simulated} - \text{theory}}{\sqrt{\text{error}^2 + b\, |\text{simulated} - \text{theory}|}},$$

    where b is the most that one rod or one sample adds. The verdict is a pass if no score is beyond the threshold.

    Args:
        gas: The gas of the theory.
        run: What `measure` or any `simulate` call gave.
        method: The theory: any method of `density` for a profile, and of `cumulant` for cumulants and pairs.
        order: That of the method.
        false_alarm: The greatest chance with which a right theory fails.

    Returns:
        A comparison, which is true if it `.passed`. It has `.verdict`, `.z`, `.theory`, `.threshold` and `.plot`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> run = hr.simulate(gas, range(-20, 28), t=3, samples=10**5, seed=1)
        >>> hr.compare(gas, run).verdict, hr.compare(gas, run, method="euler").verdict
        ('pass', 'fail')
    """
    checked_gas(gas).require_numbers("a comparison")
    kind, samples = checked_run(run).attrs["kind"], int(run.attrs["samples"])
    if not 0 < (false_alarm := real(false_alarm, "false_alarm")) < 1:
        raise ModelError(f"false_alarm = {false_alarm} is not a chance: give one between 0 and 1")
    if kind == "trajectories":
        raise ModelError("one configuration has no verdict: compare what simulate or measure gave")
    if samples < 2:
        raise ModelError(f"samples = {samples} gives no error bar: simulate more")
    if kind == "profile":
        return Comparison(*_profiles(gas, run, method, order), samples, false_alarm, method)
    if kind in ("cumulants", "pairs"):
        scores = (cumulant_scores if kind == "cumulants" else pair_scores)(gas, run, series_order(method, order))
        return Comparison(*scores, samples, false_alarm, method)
    if kind not in ("tracer", "crossings") or method != "exact":
        raise ModelError(f"a result of kind {kind!r} has no verdict by method {method!r}: compare its arrays yourself")
    return Comparison(*_laws(gas, with_axes(run, ["t"])), samples, false_alarm)


def _profiles(gas: Gas, run: xr.Dataset, method: str, order: int | None) -> Scores:
    axes, samples = ["species", "moment", "t", "X"], int(run.attrs["samples"])
    fastest, run = np.atleast_1d(run["fastest"]), with_axes(run[["q", "q_err"]], axes).transpose(*axes)
    names = run["species"].values.tolist()
    if not set(names) <= set(gas.names) and len(names) == len(gas.names):
        names = list(gas.names)
    edges = np.union1d(run["X_lo"], run["X_hi"])
    bins, widths = np.searchsorted(edges, run["X_lo"]), (run["X_hi"] - run["X_lo"]).values
    moments = run["moment"].values.tolist()
    theory = np.stack(
        [_averages(gas, edges, t, names, moments, method, order)[..., bins] for t in run["t"].values], axis=2
    )
    scores = np.full(theory.shape, np.nan)
    for i, name in enumerate(names):
        mass = theory[i, 0] if moments[0] == 0 else np.zeros(theory.shape[2:])
        for j, moment in enumerate(moments):
            # The most that one rod brings. A bin that no sample reached may hold faster rods than any seen.
            typical = abs(theory[i, j]) / np.where(mass > _SURELY_OCCUPIED * mass.max(), mass, np.inf)
            one_rod = np.maximum(fastest[i] ** moment, typical)
            gap = run["q"].values[i, j] - theory[i, j]
            theory_error = _THEORY_ERROR * (one_rod.min() * mass.max() + abs(theory[i, j]).max())
            variance = run["q_err"].values[i, j] ** 2 + one_rod / widths / samples * abs(gap) + theory_error**2
            if gas.populations[gas.select(name)[0]].velocity.has_moment(2 * moment):  # or no error bar holds
                scores[i, j] = gap / np.sqrt(variance + 1e-300)
    return run["q"].copy(data=theory), run["q"], run["q_err"], run["q"].copy(data=scores)


def _averages(
    gas: Gas, edges: Array, t: float, names: list[str], moments: list[int], method: str, order: int | None
) -> Array:
    """The theory's bin averages. Axes: species, moment, bin."""
    if method != "exact" or order is not None:
        return np.array(
            [
                [bin_average(gas, edges, t, moment=k, species=name, method=method, order=order) for k in moments]
                for name in names
            ]
        )
    requests = [(gas.checked_moment(k, chosen), chosen) for chosen in map(gas.select, names) for k in moments]
    return exact_bin_averages(gas, edges, t, requests).reshape(len(names), len(moments), -1)


def _laws(gas: Gas, run: xr.Dataset) -> Scores:
    """Each value's count is binomial, so its tail is exact. A value added at the low end holds all the unseen."""
    axis, samples = str(run["pmf"].dims[-1]), int(run.attrs["samples"])
    values = np.arange(int(run[axis].min()) - 1, int(run[axis].max()) + 2)
    seen, error = (run[name].reindex({axis: values}, fill_value=0) for name in ("pmf", "pmf_err"))
    name = run["species"].item() if axis == "jumps" and run["species"].item() in gas.names else None
    laws = [
        tracer(gas, t, species=name) if axis == "jumps" else crossings(gas, run["X"].item(), t) for t in run["t"].values
    ]
    with good_to(_ENOUGH):
        theory = np.array([law.pmf(values) for law in laws]).clip(0, 1)
    tested = theory.copy()
    tested[:, 0] += (1 - theory.sum(axis=1) - _ENOUGH).clip(0)
    return (
        seen.copy(data=theory),
        seen,
        error,
        seen.copy(data=binomial_scores(np.rint(seen.values * samples), samples, tested)),
    )


def binomial_scores(counts: Array, samples: int, chances: Array) -> Array:
    """The z whose Gaussian tail is the binomial tail from each count outwards."""
    chances = chances.clip(0, 1)
    few = np.where(counts < samples, special.betaincc(counts + 1, samples - counts, chances), 1)
    many = np.where(counts > 0, special.betainc(counts, samples - counts + 1, chances), 1)
    return np.where(few < many, 1, -1) * special.ndtri(np.minimum(few, many).clip(1e-300, 0.5))
