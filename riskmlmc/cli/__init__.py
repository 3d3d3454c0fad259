"""The ``riskmlmc`` command. Each subcommand's module has an ``add_to`` that registers it."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from riskmlmc.checks import InputError
from riskmlmc.cli import check, external, flows, price, scenarios, scr, validate
from riskmlmc.cli.backends import chosen_backend
from riskmlmc.cli.shared import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="riskmlmc",
        description="Solvency II capital and option prices by multilevel Monte Carlo.",
        epilog="Exit status: 0 success, 1 not converged or not validated, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=version("riskmlmc"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (scr, check, flows, scenarios, external, price, validate):
        module.add_to(commands)
    if not (sys.argv[1:] if argv is None else argv):
        parser.print_help(sys.stderr)
        return BAD_INPUT
    arguments = parser.parse_args(argv)
    try:
        with chosen_backend(arguments) as arguments.place:
            return int(arguments.command(arguments))
    except InputError as error:
        print(f"riskmlmc: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("riskmlmc: interrupted", file=sys.stderr)
        return INTERRUPTED
