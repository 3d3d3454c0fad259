"""The ``riskmlmc`` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from riskmlmc import checks
from riskmlmc.io.example import example_run_file, write_example
from riskmlmc.io.run_file import read_run_file
from riskmlmc.report.text import scr_summary

SUCCESS, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def _scr(arguments: argparse.Namespace) -> int:
    run = read_run_file(arguments.run_file or example_run_file())
    options = run.options.copy()
    if arguments.seed is not None:
        options["rng"] = checks.whole(0)("--seed", arguments.seed)
    if arguments.rel_rmse is not None:
        options["rmse"] = None
        options["rel_rmse"] = checks.relative_error("--rel-rmse", arguments.rel_rmse)
    options["progress"] = not arguments.json
    result = run.risk.scr(**options)
    print(result.to_json() if arguments.json else scr_summary(result))
    return SUCCESS if result.converged else NOT_CONVERGED


def _init(arguments: argparse.Namespace) -> int:
    run_file = write_example(arguments.folder)
    print(f"Wrote the example to {run_file.parent}. Edit it, then run: riskmlmc scr {run_file}")
    return SUCCESS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="riskmlmc",
        description="Solvency II capital by multilevel Monte Carlo.",
        epilog="Exit status: 0 converged, 1 not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=version("riskmlmc"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    scr = commands.add_parser("scr", help="compute the Solvency Capital Requirement")
    scr.add_argument("run_file", nargs="?", metavar="RUN.toml", help="by default, the example")
    scr.add_argument("--seed", type=int, metavar="N", help="repeat a run")
    scr.add_argument("--rel-rmse", type=float, metavar="X", help="error to reach; 0.005 is 0.5%%")
    scr.add_argument("--json", action="store_true", help="print only the result, as JSON")
    scr.set_defaults(command=_scr)

    init = commands.add_parser("init", help="write the example insurer's files, for editing")
    init.add_argument("folder", metavar="DIR")
    init.set_defaults(command=_init)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.command(arguments))
    except checks.InputError as error:
        print(f"riskmlmc: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("riskmlmc: interrupted", file=sys.stderr)
        return INTERRUPTED
