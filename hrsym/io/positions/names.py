"""What columns are called, and whether a line of words is their header or a title."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_BRACKETED = r"\s*(?:\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\})"
_PLAIN_UNIT = r"(?:[kcmμunpf]?[msg]|a\.?u\.?|å|ang|sigma|σ|px)(?:[/ ]?[mμunpf]?s(?:\^?-1)?)?"
_UNIT = re.compile(rf"(?<=\S)(?:\s*[(\[{{].*|\s*/.*|(?:_| in | ){_PLAIN_UNIT})$")
_WORD = re.compile(rf"[^\s(\[{{]+(?:{_BRACKETED}|\s+/\s+\S+)*|\S+")
_LEAD_IN = re.compile(r"\s*(?:col(?:umn)?s?|fields|variables)\s*[:=]", re.IGNORECASE)
_NUMBERING = re.compile(r"(?<![^\s,;])(?:\d+[:.)]|\(\d+\)|\[\d+\])\s*(?=[^\W\d])")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


class Quantity(NamedTuple):
    """A column with a `plain` name is preferred to one with a `longer` name."""

    plural: str
    letter: str
    plain: re.Pattern[str]
    longer: re.Pattern[str]

    def columns(self, names: Sequence[str]) -> list[int]:
        if len(numbered := set(self.numbered(names))) > 1:  # x0 is then the first of many
            names = ["" if k in numbered else name for k, name in enumerate(names)]
        bare = list(map(without_unit, names))
        matches = (
            [k for k, name in enumerate(bare) if pattern.fullmatch(name)] for pattern in (self.plain, self.longer)
        )
        return next(filter(None, matches), [])

    def numbered(self, names: Sequence[str]) -> list[int]:
        """The columns x1, x2, ..., of one rod each."""
        return [k for k, name in enumerate(names) if re.match(rf"{self.letter}[_\[(]?\d", name.lower())]


POSITIONS = Quantity(
    "positions",
    "x",
    re.compile(r"(x|pos|positions?|cent(re|er)s?)(_?i)?"),
    re.compile(r"xu|x_?0|x[-_ ]?(pos(ition)?s?|coord(inate)?s?)|(pos(ition)?|coord|r)[-_ .]?x|rod[_ ]positions?"),
)
VELOCITIES = Quantity(
    "velocities",
    "v",
    re.compile(r"(v|vel|velo|velocit(y|ies))(_?i)?|v_?x"),
    re.compile(r"v_?0|x[-_ ]?vel(ocity)?|vel(ocity)?[-_ .]?x|rod[_ ]velocit(y|ies)"),
)
TIME = _any_of("t time(?:_?step)? n?step frame(?:_?(?:id|no|index))? snapshot iter(?:ation)? sweep")
IDENTITY = _any_of("id i index idx no nr num number rod particle atom")
_OTHER = _any_of("mass type kind species name label tag element charge length size radius speed momentum energy force")
_PROSE = _any_of(
    "a an the my our all and or of vs versus at in on for to with from after before by is are only initial final "
    "sorted random hard data values list coordinates rods particles atoms run test output results"
)


def without_unit(name: str) -> str:
    return _UNIT.sub("", name.strip(" \"'$").lower())


def names_a_quantity(names: Sequence[str]) -> bool:
    return bool(POSITIONS.columns(names) or VELOCITIES.columns(names))


def are_units(fields: Sequence[str]) -> bool:
    return all(re.fullmatch(rf"-*|%|{_BRACKETED}|{_PLAIN_UNIT}", field.lower()) for field in fields)


def without_numbering(line: str) -> str:
    """As in "columns: 1:id 2:x (t = 0)", which names id and x."""
    line = re.sub(r"\s+\([^()]*=[^()]*\)\s*$", "", line)
    return _NUMBERING.sub("", _LEAD_IN.sub("", line, 1) if _LEAD_IN.match(line) else line)


def words(line: str) -> list[str]:
    """Each with its unit, as in "x (m)"."""
    return [word.strip("\"'") for word in _WORD.findall(line)]


def _is_known(name: str) -> bool:
    bare = without_unit(name)
    is_symbol = len(bare) <= 2 or not bare.isalpha() or bare != name.lower()
    return is_symbol or names_a_quantity([name]) or any(kind.fullmatch(bare) for kind in (TIME, IDENTITY, _OTHER))


def may_be_title(names: Sequence[str], first_row: Sequence[str]) -> bool:
    """Whether words that stand one blank apart, as many as there are columns, could be a sentence."""
    bare = list(map(without_unit, names))
    if any(_PROSE.fullmatch(word) and len(word) > 1 for word in bare):
        return True
    if any(
        IDENTITY.fullmatch(word) and not re.fullmatch(r"\d+(\.0*)?|\d\.\d+e\+\d+", cell)
        for word, cell in zip(bare, first_row)
    ):
        return True  # as "Rod positions" above positions and velocities
    is_sentence_case = names[0][:1].isupper() and all(name[:1].islower() for name in names[1:])
    return not all(map(_is_known, names)) and (is_sentence_case or not {"x", "v", "vx", "pos"} & set(bare))
