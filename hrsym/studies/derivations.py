"""The derivations as documents: Markdown with mathematics, and LaTeX."""

import re
from collections.abc import Iterator
from pathlib import Path

from hrsym.machine.files import atomic
from hrsym.studies.chapters import beyond, paper
from hrsym.studies.chapters.text import Chapter, Equation

CHAPTERS = (*paper.CHAPTERS, *beyond.CHAPTERS)
_TITLE = "Hard rods from one generating function"
_NOTICE = "Written by `hrsym derive`. SymPy computes every displayed result. The starting point is arXiv:2407.17067."
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\newsavebox{\result}
\newcommand{\fit}[1]{\sbox{\result}{$\displaystyle #1$}%
\[\ifdim\wd\result>\linewidth\resizebox{\linewidth}{!}{\usebox{\result}}\else\usebox{\result}\fi\]}
"""


def _latex_prose(text: str) -> str:
    return re.sub(r"`([^`]*)`", lambda match: r"\texttt{" + match[1].replace("_", r"\_") + "}", text)


def documents() -> Iterator[tuple[str, str]]:
    """Each file's name and text."""
    contents, body = [], []
    for number, make in enumerate(CHAPTERS, 1):
        chapter: Chapter = make()
        name = f"{number:02}-{chapter.stem}.md"
        blocks = [f"$$\n{part.latex}\n$$" if isinstance(part, Equation) else part for part in chapter.parts]
        yield name, "\n\n".join([f"# {number}. {chapter.title}", *blocks]) + "\n"
        contents.append(f"{number}. [{chapter.title}]({name})")
        body.append(rf"\section{{{chapter.title}}}")
        body += [
            rf"\fit{{{part.latex}}}" if isinstance(part, Equation) else _latex_prose(part) for part in chapter.parts
        ]
    yield (
        "README.md",
        "\n\n".join(
            [f"# {_TITLE}", _NOTICE, "\n".join(contents), "`derivations.tex` holds them all, for `pdflatex`.\n"]
        ),
    )
    opening = [rf"\title{{{_TITLE}}}\author{{}}\date{{}}", r"\begin{document}\maketitle", _latex_prose(_NOTICE)]
    yield "derivations.tex", _PREAMBLE + "\n\n".join([*opening, *body, r"\end{document}"]) + "\n"


def write_derivations(folder: Path) -> Iterator[Path]:
    for name, text in documents():
        with atomic(folder / name) as draft:
            draft.write_text(text, encoding="utf-8", newline="\n")
        yield folder / name
