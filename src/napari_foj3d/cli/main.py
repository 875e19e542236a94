"""Parsing, and turning every failure into one line and an exit status."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..errors import explain
from . import demo, denoise, fsc, points, reconstruct
from .common import UsageError, complain


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "foj3d",
        description="Training-free denoising of volumes with the 3D Field of Junctions.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"foj3d {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in demo, denoise, fsc, reconstruct, points:
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """0 when done, 2 for bad arguments, 1 for any other failure."""
    for stream in sys.stdout, sys.stderr:  # Å and η must not end a run on an ASCII terminal
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            options = build_parser().parse_args(arguments)
            options.run(options)
    except KeyboardInterrupt:
        complain("interrupted; `foj3d denoise` resumes if it is run again in the same way")
        return 1
    except Exception as error:
        complain(explain(error))
        return 2 if isinstance(error, UsageError) else 1
    return 0
