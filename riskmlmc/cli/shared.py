"""The options and exit statuses that the subcommands have in common."""

import argparse
import copy
import os
import sys
import warnings
from typing import Any, TypeVar

from riskmlmc import checks
from riskmlmc.cli.backends import add_backend_options
from riskmlmc.io.example import example_run_file
from riskmlmc.io.run_file import RunFile, read_run_file
from riskmlmc.runs.options import RunOptions

SUCCESS, FAILURE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

Options = TypeVar("Options", bound=RunOptions)

Commands = Any
"""What `add_subparsers` returns. Its class is private to argparse."""


def show(text: str) -> None:
    """Print a line. If nobody reads on, as after ``| head``, the command still does its work."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def add_run_options(parser: argparse.ArgumentParser, absolute: bool = True) -> None:
    """The flags that `run_options` reads."""
    error = parser.add_mutually_exclusive_group()
    error.add_argument("--rel-rmse", type=float, metavar="X", help="error to reach; 0.005 is 0.5%%")
    if absolute:
        error.add_argument("--rmse", type=float, metavar="X", help="the same, as an amount")
    parser.add_argument("--seed", type=int, metavar="N", help="repeat a run")
    add_backend_options(parser)
    if absolute:
        parser.add_argument("--checkpoint", metavar="FILE", help="keep the run here, or resume it")
        parser.add_argument("--max-seconds", type=float, metavar="X", help="stop after this long")
        parser.add_argument("--max-cost", type=float, metavar="N", help="spend at most this")
        parser.add_argument("--precision", choices=["mixed", "double"], help="by default, mixed")
    parser.add_argument("--json", action="store_true", help="print only the result, as JSON")


def run_options(arguments: argparse.Namespace, defaults: Options) -> Options:
    """The defaults, overruled by the flags that were given."""
    options = copy.copy(defaults)
    if arguments.seed is not None:
        options["rng"] = checks.whole(0)("--seed", arguments.seed)
    if arguments.rel_rmse is not None:
        options["rmse"] = None
        options["rel_rmse"] = checks.relative_error("--rel-rmse", arguments.rel_rmse)
    if getattr(arguments, "rmse", None) is not None:
        options["rel_rmse"] = None
        options["rmse"] = checks.positive("--rmse", arguments.rmse)
    if getattr(arguments, "max_seconds", None) is not None:
        options["max_seconds"] = checks.positive("--max-seconds", arguments.max_seconds)
    if getattr(arguments, "max_cost", None) is not None:
        options["max_cost"] = checks.positive("--max-cost", arguments.max_cost)
    if getattr(arguments, "checkpoint", None) is not None:
        options["checkpoint"] = arguments.checkpoint
    if getattr(arguments, "precision", None) is not None:
        options["precision"] = arguments.precision
    if arguments.place is not None:
        options["backend"] = arguments.place
    options["progress"] = not arguments.json
    return options


def read_aloud(run_file: str | None) -> RunFile:
    """A run file, by default the example. Its warnings are printed."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run = read_run_file(run_file or example_run_file())
    for account in run.accounts:
        for text in account.warnings:
            print(f"Warning: {account.source}: {text}", file=sys.stderr)
    return run
