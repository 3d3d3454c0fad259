"""``riskmlmc validate``."""

import argparse
import json

from riskmlmc.checks import InputError, suggest
from riskmlmc.cli.shared import FAILURE, SUCCESS, Commands, add_run_options, run_options, show
from riskmlmc.numerics.random import resolve_seed
from riskmlmc.report.text import amount
from riskmlmc.runs.options import RunOptions

DEFAULT_REL_RMSE = 0.002


def add_to(commands: Commands) -> None:
    """Register the subcommand."""
    parser = commands.add_parser("validate", help="compare prices and Greeks with QuantLib's")
    parser.add_argument("only", nargs="?", default="", metavar="TEXT", help="cases to run, by name")
    add_run_options(parser, absolute=False)
    parser.set_defaults(command=_validate)


def _validate(arguments: argparse.Namespace) -> int:
    from riskmlmc.validation.cases import cases  # Importing QuantLib takes a while.
    from riskmlmc.validation.verdicts import LARGEST_ERROR, judge

    chosen = [case for case in cases() if arguments.only.casefold() in case.name.casefold()]
    if not chosen:
        hint = suggest(arguments.only, [case.name.partition(",")[0] for case in cases()])
        raise InputError(f"no case's name has {arguments.only!r} in it. {hint}")
    options = run_options(arguments, RunOptions(rng=1))
    seed, width = resolve_seed(options["rng"]), max(len(case.name) for case in chosen)
    rel_rmse, rows = options.get("rel_rmse") or DEFAULT_REL_RMSE, []

    def show_row(name: str, *cells: str) -> None:
        if not arguments.json:
            show(" ".join([name.ljust(width), *(cell.rjust(12) for cell in cells)]))

    show_row("case", "riskmlmc", "reference", "RMSE", "error/RMSE", "verdict")
    for verdict in judge(chosen, rel_rmse, seed, options.get("backend")):
        result = verdict.result
        figures = (amount(x, result.rmse) for x in (result.value, verdict.reference, result.rmse))
        show_row(
            verdict.name, *figures, f"{verdict.error:+.2f}", "pass" if verdict.passed else "FAIL"
        )
        rows.append(
            {"case": verdict.name, "quantlib": verdict.reference, "passed": verdict.passed}
            | {"result": json.loads(result.to_json())}
        )
    passed = sum(row["passed"] is True for row in rows)
    tally = (
        f"\n{passed} of {len(rows)} converged to within {LARGEST_ERROR:g} RMSE of the reference."
    )
    show(json.dumps(rows, indent=2) if arguments.json else tally)
    return SUCCESS if passed == len(rows) else FAILURE
