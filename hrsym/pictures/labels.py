"""The words on a picture."""

POSITION = "position $X$"
_DENSITY_NAMES = {0: "mass density", 1: "momentum density", 2: "twice the energy density,"}


def plain(text: str) -> str:
    """A user's text, kept from Matplotlib's mathematics."""
    return text.replace("$", r"\$")


def density_label(moment: int, species: str | None = None) -> str:
    name = f"{_DENSITY_NAMES[moment]} $q_{moment}$" if moment in _DENSITY_NAMES else f"$q_{{{moment}}}$"
    return f"{name} of {plain(species)}" if species else name
