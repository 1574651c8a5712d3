"""The derivations as documents: Markdown by GitHub's rules, and LaTeX."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from hrsym.machine.files import write
from hrsym.studies.chapters import broken, classics, exact, fluctuations, limits, observables, tracers
from hrsym.studies.chapters.notation import NOTATION
from hrsym.studies.chapters.text import Chapter, Equation

CHAPTERS: tuple[Callable[[], Chapter], ...] = (
    exact.free_points,
    exact.exact_densities,
    limits.hydrodynamic_limit,
    limits.corrections,
    limits.continuum,
    tracers.tracer_motion,
    tracers.domain_wall,
    fluctuations.pair_correlations,
    tracers.two_tracers,
    fluctuations.rare_events,
    fluctuations.navier_stokes_question,
    fluctuations.transport_and_entropy,
    observables.any_observable,
    observables.charge_transfer,
    classics.equilibrium,
    classics.tagged_rod,
    classics.steps,
    broken.other_flights,
    broken.traps,
)
_TITLE = "Hard rods from one generating function"
_NOTICE = (
    "Written by `hrsym derive`. The starting point is Powdel and Kundu, arXiv:2407.17067, here called the paper. An "
    r"equation whose number has a dagger, $\dagger$, is typed in: it is a definition, follows from the argument "
    "beside it, or is quoted. SymPy derives every other numbered equation. Formulas within the text are typed in."
)
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\emergencystretch}{2em}
"""


def _latex_prose(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"\\texttt{\1}", text)


def _markdown_prose(text: str) -> str:
    """Backticks keep GitHub from reading Markdown inside a formula."""
    return re.sub(r"\$([^$]*)\$", r"$`\1`$", text)


def _numbers(chapters: list[Chapter]) -> dict[str | tuple[int, int], str]:
    """Of each equation, by its place and by its label."""
    numbers_of: dict[str | tuple[int, int], str] = {}
    for number, chapter in enumerate(chapters, 1):
        equations = [(place, passage) for place, passage in enumerate(chapter.parts) if isinstance(passage, Equation)]
        for k, (place, equation) in enumerate(equations, 1):
            if equation.label and equation.label in numbers_of:
                raise LookupError(f"two equations have the label {equation.label!r}")
            numbers_of[number, place] = numbers_of[equation.label] = f"{number}.{k}"
    return numbers_of


def _texts(chapter: Chapter, number: int, numbers: dict[str | tuple[int, int], str]) -> tuple[str, str]:
    """The chapter in Markdown and in LaTeX."""

    def referring(text: str) -> str:
        return re.sub(r"\[\[([\w ]+)\]\]", lambda match: f"({numbers[match[1]]})", text)

    markdown = [f"# {number}. {chapter.title}", f"**Assumptions.** {_markdown_prose(referring(chapter.assumptions))}"]
    latex = [rf"\section{{{chapter.title}}}", rf"\textbf{{Assumptions.}} {referring(chapter.assumptions)}"]
    for place, passage in enumerate(chapter.parts):
        if isinstance(passage, Equation):
            tag, dagger = numbers[number, place], r"^\dagger" * passage.is_typed
            markdown.append(f"```math\n{passage.latex}\n\\qquad ({tag}{dagger})\n```")
            latex[-1] += f"\n\\begin{{equation}}\n{passage.latex}\n\\tag{{${tag}{dagger}$}}\n\\end{{equation}}"
        else:
            markdown.append(_markdown_prose(referring(passage)))
            is_sequel = place and isinstance(chapter.parts[place - 1], Equation)
            latex[-1] += ("\n" if is_sequel else "\n\n") + referring(passage)
    return "\n\n".join(markdown) + "\n", "\n\n".join(latex)


def documents() -> Iterator[tuple[str, str]]:
    """Each file's name and text."""
    chapters = [make() for make in CHAPTERS]
    numbers, contents, body = _numbers(chapters), [], []
    for number, chapter in enumerate(chapters, 1):
        markdown, latex = _texts(chapter, number, numbers)
        yield (name := f"{number:02}-{chapter.stem}.md"), markdown
        contents.append(f"{number}. [{chapter.title}]({name})")
        body.append(latex)
    listed = "\n".join(_markdown_prose(f"- ${symbol}$: {meaning}") for _, symbol, meaning in NOTATION)
    blocks = [
        f"# {_TITLE}",
        _markdown_prose(_NOTICE),
        "\n".join(contents),
        "`derivations.tex` holds them all, for `pdflatex`.",
    ]
    yield "README.md", "\n\n".join([*blocks, "## Notation", listed]) + "\n"
    table = [rf"${symbol}$ & {meaning} \\" for _, symbol, meaning in NOTATION]
    notation = "\n".join([r"\section*{Notation}", r"\begin{longtable}{lp{12cm}}", *table, r"\end{longtable}"])
    opening = [rf"\title{{{_TITLE}}}\author{{}}\date{{}}", r"\begin{document}\maketitle", _latex_prose(_NOTICE)]
    closing = "Each symbol has one meaning, which the table at the end gives."
    yield "derivations.tex", _PREAMBLE + "\n\n".join([*opening, closing, *body, notation, r"\end{document}"]) + "\n"


def write_derivations(folder: Path) -> Iterator[Path]:
    for name, text in documents():
        write(folder / name, text)
        yield folder / name
