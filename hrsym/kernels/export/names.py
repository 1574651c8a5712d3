"""Identifiers for symbols and functions. `F^0` is a name, and must not be read as a power."""

import re
import unicodedata
from collections.abc import Collection, Hashable

_SIGNS = {"+": "plus", "-": "minus", "<": "lt", ">": "gt", "'": "prime", "*": "star"}


def _spelled(character: str) -> str:
    if character.isascii():
        return _SIGNS.get(character, character)
    words = unicodedata.name(character, "").lower().split()
    return str(unicodedata.digit(character)) if character.isdigit() else words[-1] if words else ""


class Names:
    """Each thing gets its own, and none is reserved. `joiner` is "_" where the language allows it."""

    def __init__(self, reserved: Collection[str], joiner: str) -> None:
        self.reserved, self.joiner, self.given = reserved, joiner, dict[Hashable, str]()

    def __call__(self, thing: Hashable, wanted: str) -> str:
        if thing not in self.given:
            words = (re.sub(r"[^A-Za-z0-9]", "", "".join(map(_spelled, word))) for word in wanted.split("_"))
            stem = self.joiner.join(word for word in words if word)
            name = stem = stem if stem[:1].isalpha() else f"v{stem}"
            while name in self.reserved or name in self.given.values():
                name += self.joiner or stem[-1]
            self.given[thing] = name
        return self.given[thing]
