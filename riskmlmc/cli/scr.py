"""``riskmlmc scr`` and ``riskmlmc init``."""

import argparse

from riskmlmc.cli.shared import FAILURE, SUCCESS, Commands, add_run_options, run_options
from riskmlmc.io.example import example_run_file, write_example
from riskmlmc.io.run_file import read_run_file
from riskmlmc.report.text import scr_summary
from riskmlmc.risk.methods import METHODS


def add_to(commands: Commands) -> None:
    """Register the subcommands."""
    scr = commands.add_parser("scr", help="compute the Solvency Capital Requirement")
    scr.add_argument("run_file", nargs="?", metavar="RUN.toml", help="by default, the example")
    add_run_options(scr)
    scr.add_argument("--method", choices=METHODS, help="by default, ml2r")
    scr.add_argument("--no-focus", action="store_true", help="turn off tail focusing")
    scr.set_defaults(command=_scr)

    init = commands.add_parser("init", help="write the example insurer's files, for editing")
    init.add_argument("folder", metavar="DIR")
    init.set_defaults(command=_init)


def _scr(arguments: argparse.Namespace) -> int:
    run = read_run_file(arguments.run_file or example_run_file())
    options = run_options(arguments, run.options)
    if arguments.method is not None:
        options["method"], options["focus"] = arguments.method, None
    if arguments.no_focus:
        options["focus"] = False
    result = run.risk.scr(**options)
    print(result.to_json() if arguments.json else scr_summary(result))
    return SUCCESS if result.converged else FAILURE


def _init(arguments: argparse.Namespace) -> int:
    run_file = write_example(arguments.folder)
    print(f"Wrote the example to {run_file.parent}. Edit it, then run: riskmlmc scr {run_file}")
    return SUCCESS
