"""``riskmlmc external start``, ``next`` and ``status``."""

import argparse
import json
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from riskmlmc.checks import InputError
from riskmlmc.cli.shared import SUCCESS, Commands, show
from riskmlmc.io.external.run import ExternalRun
from riskmlmc.io.external.settings import MEASURES
from riskmlmc.report.text import scr_summary

# The flags of ``start`` that are arguments of `ExternalRun.start`, which has their defaults.
START_FLAGS: dict[str, dict[str, Any]] = {
    "max_cost": {"type": float, "metavar": "N", "help": "inner paths in all; by default 20000"},
    "rounds": {"type": int, "metavar": "N", "help": "by default 4"},
    "measure": {"choices": MEASURES, "help": "by default value_at_risk"},
    "confidence": {"type": float, "metavar": "X", "help": "by default 0.995"},
    "inner_paths": {"type": int, "metavar": "N", "help": "each run's are a multiple of this"},
    "available_capital": {"type": float, "metavar": "X", "help": "today's net asset value"},
    "available_capital_error": {"type": float, "metavar": "X", "help": "its standard error"},
    "discount": {"type": float, "metavar": "X", "help": "loss = capital - X nav; by default 1"},
    "weights": {"metavar": "COLUMN", "help": "the scenarios' weights"},
    "ignore": {"action": "append", "metavar": "COLUMN", "help": "one that is no risk factor"},
}
FILE_FLAGS = {
    "sheet": "of a workbook",
    "encoding": "of a text file",
    "decimal": "a point or a comma",
}
COLUMN_FLAGS = "run", "loss", "nav"


def add_to(commands: Commands) -> None:
    """Register the subcommand and its steps."""
    parser = commands.add_parser("external", help="drive a model that runs elsewhere, by files")
    steps = parser.add_subparsers(required=True, metavar="STEP")
    start = steps.add_parser("start", help="begin a run, and write its first request")
    following = steps.add_parser("next", help="take answers; a round's last opens the next")
    status = steps.add_parser("status", help="show what is missing, and the result so far")
    for step, command in ((start, _start), (following, _next), (status, _status)):
        step.add_argument("folder", metavar="DIR")
        step.add_argument("--json", action="store_true", help="print the status and result as JSON")
        step.set_defaults(command=command)
    start.add_argument("scenarios", metavar="SCENARIOS", help="a CSV, Excel or Parquet file")
    start.add_argument("--seed", type=int, metavar="N", help="repeat a run")
    for name, options in START_FLAGS.items():
        start.add_argument(f"--{name.replace('_', '-')}", **options)
    following.add_argument("answers", nargs="*", metavar="ANSWERS", help="files of run and loss")
    following.add_argument("--replace", action="store_true", help="overrule accepted answers")
    following.add_argument(
        "--give-up",
        nargs="*",
        type=int,
        metavar="RUN",
        help="go on without these, or all the missing",
    )
    for name in COLUMN_FLAGS:
        following.add_argument(f"--{name}-column", metavar="NAME", help=f"if it is not {name!r}")
    for step in (start, following):
        for name, text in FILE_FLAGS.items():
            step.add_argument(f"--{name}", help=text)


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: own for name in names if (own := getattr(arguments, name)) is not None}


def _with_flags(message: object) -> str:
    text = str(message).replace("replace=True", "--replace")
    text = text.replace("columns=", "--run-column, --loss-column or --nav-column")
    names = "|".join([*START_FLAGS, *FILE_FLAGS])
    return re.sub(
        rf"\b({names})=(?:\[('.*?')\]|('.*?'|\d+))?",
        lambda own: f"--{own[1].replace('_', '-')} {own[2] or own[3] or ''}".rstrip(),
        text,
    )


@contextmanager
def _in_the_commands_words() -> Iterator[None]:
    """Print warnings plainly. They and the errors name flags, and not arguments."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            yield
        except InputError as error:
            raise InputError(_with_flags(error)) from None
        finally:
            for warning in caught or ():
                print(f"Warning: {_with_flags(warning.message)}", file=sys.stderr)


def _start(arguments: argparse.Namespace) -> int:
    options = _given(arguments, *START_FLAGS, *FILE_FLAGS)
    with _in_the_commands_words():
        run = ExternalRun.start(
            arguments.folder, arguments.scenarios, rng=arguments.seed, **options
        )
    return _report(run, arguments)


def _next(arguments: argparse.Namespace) -> int:
    run = ExternalRun(arguments.folder)
    if not arguments.answers and arguments.give_up is None:
        raise InputError(f"give files of answers, or --give-up. {run.status}")
    before = run.status.round
    if arguments.answers:
        named = _given(arguments, *(f"{name}_column" for name in COLUMN_FLAGS))
        columns = {name.removesuffix("_column"): own for name, own in named.items()}
        with _in_the_commands_words():
            options = _given(arguments, *FILE_FLAGS)
            run.submit(*arguments.answers, replace=arguments.replace, columns=columns, **options)
    # Answers that complete their round leave nothing of it to give up.
    if arguments.give_up or (arguments.give_up == [] and run.status.round == before):
        run.give_up(arguments.give_up or None)
    return _report(run, arguments)


def _status(arguments: argparse.Namespace) -> int:
    return _report(ExternalRun(arguments.folder), arguments)


def _report(run: ExternalRun, arguments: argparse.Namespace) -> int:
    status, result = run.status, run.result
    if arguments.json:
        content = asdict(status) | {"result": result and json.loads(result.to_json())}
        show(json.dumps(content, indent=2, default=str))
    else:
        show(f"{scr_summary(result, status.measure)}\n\n{status}" if result else str(status))
    return SUCCESS
