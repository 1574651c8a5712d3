"""What a figure shows, apart from how it is drawn."""

from dataclasses import dataclass, field

from hrsym.kernels.types import Array

MOMENT_NAMES = {0: "mass density $q_0$", 1: "momentum density $q_1$"}


@dataclass
class Curve:
    label: str
    x: Array
    y: Array
    style: str  # "points", "line", "dashed", "dotted" or "marks"
    colour: int = 0
    error: Array = None
    z: Array = None
    method: str = "exact"


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    curves: list[Curve] = field(default_factory=list)
    threshold: float | None = None
    insets: list[tuple[float, float, int]] = field(default_factory=list)  # the range in x, and the colour, of each
    aside: Curve | None = None  # another quantity, drawn small and titled by its label


def plain(text: str) -> str:
    """A user's text, kept from Matplotlib's mathematics."""
    return text.replace("$", r"\$")
