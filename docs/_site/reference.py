"""A page of docstrings for each section of api.md, and a link to it wherever a page names a public call."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import hrsym

from pages import toctree

# The classes of results are not public names, but their methods are.
_RESULTS = {
    "distribution": "hrsym.api.distributions.Distribution",
    "tracer": "hrsym.api.tracers.TracerLaw",
    "front": "hrsym.api.fronts.Front",
    "navier_stokes": "hrsym.hydro.solution.Flow",
    "convergence": "hrsym.api.formulas.Convergence",
    "compare": "hrsym.checks.comparison.Comparison",
}
_MEMBERS = {
    "Quenched": "from_density",
    "Equilibrium": "point_density, anchored, tagged, quenched",
    "Flight": "propagator, step, keeps",
    "Series": "order, stretch, brackets, term, expr, in_z, root, at, small_a",
}
_PUBLIC = {*hrsym.__all__, *(f"plot.{name}" for name in hrsym.plot.__all__)} - {"plot"}


def _sections(api: str) -> dict[str, list[str]]:
    """The public names in the first column of each section's table."""
    sections = {}
    for title, body in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", api, re.MULTILINE | re.DOTALL):
        first_column = " ".join(re.findall(r"^\| (.*?) \|", body, re.MULTILINE))
        sections[title] = [name for name in re.findall(r"`([\w.]+)[(`]", first_column) if name in _PUBLIC]
    return sections


def _entry(name: str) -> str:
    public = attrgetter(name)(hrsym)
    kind = "module" if inspect.ismodule(public) else "class" if inspect.isclass(public) else "function"
    module, _, last = f"hrsym.{name}".rpartition(".")
    lines = [f".. currentmodule:: {module}", f".. auto{kind}:: {f'{module}.{last}' if kind == 'module' else last}"]
    if name in _MEMBERS:
        lines.append(f"   :members: {_MEMBERS[name]}")
    if name in _RESULTS:
        module, _, last = _RESULTS[name].rpartition(".")
        lines += ["", f"`{name}` returns this:", "", f".. currentmodule:: {module}", f".. autoclass:: {last}()"]
        lines.append("   :members:")
    return "\n".join(lines) + "\n"


def _page_of(title: str) -> str:
    return "_generated/api/" + re.sub(r"\W+", "-", title.lower())


def _list_pages(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "api":
        source[0] += toctree(list(map(_page_of, _sections(source[0]))))


def _with_math(app: Sphinx, kind: str, name: str, documented: object, options: object, lines: list[str]) -> None:
    """Docstrings write mathematics between dollars, which editors and notebooks show."""
    text = re.sub(r"\$\$(.*?)\$\$", lambda m: ".. math:: " + " ".join(m[1].split()), "\n".join(lines), flags=re.DOTALL)
    prose, example, code = text.partition("Example:")
    lines[:] = (re.sub(r"\$(.+?)\$", r":math:`\1`", prose) + example + code).split("\n")


def _link_names(app: Sphinx, page: nodes.document) -> None:
    """A plain word such as `density` may mean something else, unless it is called or stands in a docstring."""
    for literal in list(page.findall(nodes.literal)):
        named = re.fullmatch(r"(?:hr\.)?([\w.]+)(\(.*\))?", literal.astext(), re.DOTALL)
        if not named or named[1] not in _PUBLIC or isinstance(literal.parent, nodes.reference | addnodes.pending_xref):
            continue
        if named[2] or not named[1].isalpha() or not named[1].islower() or "/api/" in app.env.docname:
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"hrsym.{named[1]}")
            literal.replace_self(link)
            link += literal


def setup(app: Sphinx) -> None:
    for title, names in _sections(Path(app.srcdir, "api.md").read_text(encoding="utf-8")).items():
        page = Path(app.srcdir, _page_of(title) + ".rst")
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text("\n".join([title, "=" * len(title), "", *map(_entry, names)]), encoding="utf-8")
    app.connect("source-read", _list_pages)
    app.connect("autodoc-process-docstring", _with_math, priority=100)  # before napoleon
    app.connect("doctree-read", _link_names)
