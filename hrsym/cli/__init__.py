"""The `hrsym` command: parse, call, print. Each command imports what it needs, so that --help is instant."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from hrsym.errors import ModelError
from hrsym.version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hrsym",
        description="Derive, evaluate and check the dynamics of hard rods in one dimension.",
        epilog="Exit status: 0 if all checks pass, 1 if one fails, 2 for a mistake in the input.",
    )
    parser.add_argument("--version", action="version", version=f"hrsym {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, out: str | None = None) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text)
        if out:
            added.add_argument(
                "-o", "--out", type=Path, default=Path(out), metavar="FOLDER", help="default: %(default)s"
            )
        return added

    reproduce = command("reproduce", "redo the figures of arXiv:2407.17067, check them and write a report", "report")
    chosen = reproduce.add_mutually_exclusive_group()
    chosen.add_argument(
        "--classics", action="store_true", help="the classic results instead, from Tonks to single-file diffusion"
    )
    chosen.add_argument(
        "--figure", type=int, choices=range(1, 10), action="append", metavar="N", help="only this one; may be repeated"
    )
    reproduce.add_argument(
        "--full", action="store_true", help="use the paper's sample counts, or more for the classics"
    )
    reproduce.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    run = command("run", "compute, simulate and compare a scenario, and write a report", "report")
    run.add_argument("scenario", type=Path)
    run.add_argument("--seed", type=int, help="in place of the scenario's")
    run.add_argument("--checkpoint", type=Path, metavar="FILE", help="keep progress here, and resume from it")
    for simulating in (reproduce, run):
        simulating.add_argument("--scheduler", metavar="ADDRESS", help="simulate on this Dask cluster")
    check = command("check", "hold a scenario's float64 kernels, sum rules and expansions against mpmath")
    check.add_argument("scenario", type=Path)
    command("new", "write a commented example scenario").add_argument(
        "path", type=Path, nargs="?", default=Path("gas.toml")
    )
    command("derive", "write the derivations, as Markdown and LaTeX", "derivations").add_argument(
        "folder", type=Path, nargs="?", help="the same as --out"
    )
    audit = command("audit", "hold the paper's printed formulas against the derived ones")
    audit.add_argument(
        "-o", "--out", type=Path, metavar="FOLDER", help="also write the table there, as Markdown and HTML"
    )
    for precise in (check, audit):
        precise.add_argument("--digits", type=int, default=30, help="default: %(default)s")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", line_buffering=True)  # a console may lack Greek letters
    try:
        from hrsym.cli import commands
        from hrsym.machine.frames import with_room
        from hrsym.machine.processes import collect_seldom

        if arguments is None:  # then the process is the command
            collect_seldom()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest: print(f"hrsym: warning: {message}", file=sys.stderr)
            return 0 if with_room(getattr(commands, options.command), options) else 1
    except (ModelError, OSError) as error:
        print(f"hrsym: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "hrsym: interrupted" + "; run the same command to resume" * bool(getattr(options, "checkpoint", None)),
            file=sys.stderr,
        )
        return 130
