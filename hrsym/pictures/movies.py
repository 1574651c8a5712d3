"""A profile that moves."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import animation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hrsym.errors import ModelError
from hrsym.machine.files import checked_path, write
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.values import positive, real
from hrsym.pictures import profiles
from hrsym.pictures.labels import POSITION, density_label
from hrsym.pictures.ranges import centres, checked_result, with_numbers
from hrsym.pictures.style import BLUE, axes_or_new, checked_axes, legend_above

_FORMATS = (".gif", ".html", ".mp4")
_DPI = 90  # a notebook holds every frame
_MARGIN = 0.06
_SIGNS = {
    "minus": "−", "fast-backward": "|◀◀", "step-backward": "|◀", "play fa-flip-horizontal": "◀", "pause": "❚❚",
    "play": "▶", "step-forward": "▶|", "fast-forward": "▶▶|", "plus": "+",
}  # fmt: skip


class Movie(animation.FuncAnimation):
    """A Matplotlib animation that plays in a notebook."""

    figure: Figure

    def to_jshtml(self, *arguments: Any, **options: Any) -> str:
        """Matplotlib's player, with signs on its buttons in place of icons that it would fetch from the web."""
        player = re.sub(r"<link [^>]*>", "", super().to_jshtml(*arguments, **options))
        return re.sub(
            r'<i class="fa fa-([^"]*)">',
            lambda icon: "<i style='font-style: normal'>" + _SIGNS.get(icon[1], ""),
            player,
        )

    def _repr_html_(self) -> str:
        import matplotlib.pyplot as plt

        plt.close(self.figure)  # or the notebook would show a still picture too
        with plt.rc_context({"savefig.dpi": _DPI}):
            return self.to_jshtml()


def _checked_target(path: str | os.PathLike[str]) -> Path:
    target = checked_path(path)
    if target.suffix.lower() not in _FORMATS:
        raise ModelError(f"{target} names no kind of film: let it end in {', '.join(_FORMATS)}")
    if target.suffix.lower() == ".mp4" and not animation.writers.is_available("ffmpeg"):
        raise ModelError("an .mp4 needs the program ffmpeg: install it, or write a .gif or .html")
    return target


def _write(movie: Movie, target: Path, fps: float) -> None:
    kind = target.suffix.lower()
    if kind == ".html":
        write(target, f'<!DOCTYPE html>\n<meta charset="utf-8">\n{movie.to_jshtml()}')
        return
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "film" + kind)
        movie.save(draft, writer="pillow" if kind == ".gif" else "ffmpeg", fps=fps)  # type: ignore[arg-type]
        write(target, draft.read_bytes())


@in_turn
def animate(
    gas: Gas,
    run: xr.Dataset,
    path: str | os.PathLike[str] | None = None,
    *,
    moment: int | None = None,
    species: str | None = None,
    method: str = "exact",
    order: int | None = None,
    fps: float = 8,
    ax: Axes | None = None,
) -> Movie:
    r"""A film of the profile $q_\alpha(X, t)$ against its simulation, with a frame for each time of the run.

    The theory is averaged over the run's bins. The bars are standard errors; for a verdict, use `compare`.

    Args:
        gas: The gas of the theory.
        run: What `simulate` gave for several times.
        path: A file to write: `.gif`, `.html`, or `.mp4` if ffmpeg is installed.
        moment: The power α of the velocity. The default is the run's first.
        species: The name of one population. The default is all of them.
        method: Any method of `density`. In a trap give `"euler"` or `"navier-stokes"`.
        order: That of the method.
        fps: Frames a second.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.

    Returns:
        A Matplotlib animation. As the last line of a notebook's cell it plays there. In a script, keep it in a
        variable and call `plt.show()`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 2), hr.Maxwell(1)), a=0.7)
        >>> run = hr.simulate(gas, range(-20, 27), t=range(4), samples=10**4, seed=1)
        >>> film = hr.plot.animate(gas, run)  # or animate(gas, run, "cloud.gif")
        >>> "<img" in film.to_jshtml()
        True
    """
    checked_axes(ax)
    run, fps = checked_result(run, "profile", "simulate"), real(positive(fps, "fps"), "fps")
    target = None if path is None else _checked_target(path)
    density, error = profiles.simulated(run, moment, species)
    times, edges, moment = density["t"].values, profiles.edges_of_run(run), int(density["moment"])
    if len(times) < 2:
        raise ModelError("one time makes no film: give simulate several, as in t=np.linspace(0, 10, 40)")
    species = profiles.species_of_run(with_numbers(gas), run, species)
    theory = profiles.in_theory(gas, edges, times, moment, species, method, order)

    ax, X, seen, bar = axes_or_new(ax), centres(edges), density.values, np.nan_to_num(error.values)
    (line,) = ax.plot(X, theory[0], color=BLUE, label=method)
    (dots,) = ax.plot(X, seen[0], "o", color="black", ms=3, mfc="none", mew=0.7, label="simulation")
    bars = ax.vlines(X, seen[0] - bar[0], seen[0] + bar[0], color="black", lw=0.6)
    clock = ax.text(0.98, 0.97, "", transform=ax.transAxes, ha="right", va="top")
    lo, hi = min(theory.min(), (seen - bar).min(), 0), max(theory.max(), (seen + bar).max(), 0)
    margin = _MARGIN * (hi - lo) or 1.0
    ax.set(xlim=edges[[0, -1]], ylim=(lo - margin, hi + 2 * margin))
    ax.set(xlabel=POSITION, ylabel=density_label(moment, species))
    legend_above(ax, columns=2)

    def show(k: int) -> list:
        line.set_ydata(theory[k])
        dots.set_ydata(seen[k])
        bars.set_segments(list(np.transpose([[X, seen[k] - bar[k]], [X, seen[k] + bar[k]]], (2, 0, 1))))
        clock.set_text(f"t = {times[k]:.4g}")
        return [line, dots, bars, clock]

    figure = ax.figure if isinstance(ax.figure, Figure) else ax.figure.figure
    movie = Movie(figure, show, frames=len(times), interval=1000 / fps)
    movie.figure = figure
    if target:
        _write(movie, target, fps)
    return movie
