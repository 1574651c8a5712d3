"""How the model's objects show themselves: as they were typed, and as mathematics."""

import dataclasses
import re
from typing import Any, ClassVar

from hrsym.machine.turns import in_turn
from hrsym.model.values import shown

_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


def latex_text(text: str) -> str:
    """A name as LaTeX that shows it and does nothing else."""
    return r"\text{" + re.sub(r"[\\^~{}$&#_%]", lambda m: _ESCAPES.get(m[0], "\\" + m[0]), text) + "}"


class Shown:
    """A subclass keeps exact SymPy values in its fields. Under `TYPE_CHECKING` it says what else a user may give."""

    __dataclass_fields__: ClassVar[dict[str, Any]]  # every subclass is a dataclass

    def __init_subclass__(cls) -> None:
        for name in {"__init__", "__post_init__", "__repr__", "latex"} & set(vars(cls)):
            setattr(cls, name, in_turn(vars(cls)[name]))

    def latex(self) -> str:
        raise NotImplementedError

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    @in_turn
    def __repr__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(f'{k}={shown(value)}' for k, value in values if value is not None)})"

    def __getstate__(self) -> dict[str, object]:
        """Pickle what was given, without what has been cached from it."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _set(self, **values: object) -> None:
        """Store validated fields of a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)
