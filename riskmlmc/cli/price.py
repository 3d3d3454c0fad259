"""``riskmlmc price``."""

import argparse
import io
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from riskmlmc.atomic import write_whole
from riskmlmc.checks import InputError
from riskmlmc.cli import phrases
from riskmlmc.cli.shared import FAILURE, SUCCESS, Commands, add_run_options, run_options, show
from riskmlmc.couplings.base import Coupling
from riskmlmc.estimators.base import Estimator
from riskmlmc.estimators.diagnostics import diagnose
from riskmlmc.io import catalogue
from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Payoff
from riskmlmc.payoffs.options.bermudan import Bermudan
from riskmlmc.pricing.conditioning import given_variance
from riskmlmc.pricing.exercise.result import BoundedResult
from riskmlmc.pricing.price import price, with_best_estimator
from riskmlmc.pricing.problem import Pricing
from riskmlmc.report import text
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.result import Result
from riskmlmc.schemes.base import Scheme

EXAMPLE = "BlackScholes spot=100 rate=0.05 vol=0.2 Asian strike=100 maturity=1"
DEFAULT_REL_RMSE = 0.001
DIAGNOSED_LEVELS = 6


def add_to(commands: Commands) -> None:
    """Register the subcommand."""
    kinds = (Model, Payoff, Scheme, Coupling, Estimator)
    parser = commands.add_parser(
        "price",
        help="price an option or a contract",
        description=f"With no words it prices: {EXAMPLE}. Write a list as fixings=0,0.5,1.",
        epilog=" ".join(f"{k.__name__}s: {', '.join(catalogue.classes(k))}." for k in kinds),
    )
    parser.add_argument("words", nargs="*", metavar="WORD", help="a model, then a payoff")
    for name, example in (("scheme", "Euler refinement=4"), ("coupling", "Splitting")):
        parser.add_argument(f"--{name}", metavar="NAME", help=f"such as '{example}'")
    parser.add_argument("--estimator", metavar="NAME", help="such as 'MLQMC points=lattice'")
    add_run_options(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--plan", action="store_true", help="forecast the run's cost instead")
    instead.add_argument("--diagnose", action="store_true", help="show how the levels converge")
    instead.add_argument("--plot", metavar="FILE", help="--diagnose, and save its plots")
    parser.set_defaults(command=_price)


def _price(arguments: argparse.Namespace) -> int:
    found = phrases.phrases(arguments.words or EXAMPLE.split())
    if len(found) != 2:
        raise InputError(f"name one model and one payoff, as in: riskmlmc price {EXAMPLE}")
    model, payoff = phrases.build(Model, found[0]), phrases.build(Payoff, found[1])
    scheme = phrases.choice(Scheme, arguments.scheme)
    coupling = phrases.choice(Coupling, arguments.coupling)
    estimator = phrases.choice(Estimator, arguments.estimator)
    options = run_options(arguments, RunOptions(rel_rmse=DEFAULT_REL_RMSE))
    if isinstance(payoff, Bermudan):
        if arguments.diagnose or arguments.plot or arguments.plan:
            raise InputError("a Bermudan has no --plan, --diagnose or --plot")
        bounded = price(
            model, payoff, scheme=scheme, coupling=coupling, estimator=estimator, **options
        )
        return _report(bounded, "Longstaff-Schwartz and Andersen-Broadie bounds", arguments)
    problem = Pricing(model, payoff, scheme, coupling)
    if arguments.diagnose or arguments.plot:
        return _diagnose(problem, options, arguments)
    choices: dict[str, Any] = {"scheme": scheme, "coupling": coupling, "estimator": estimator}
    if estimator is None:
        estimator, problem = with_best_estimator(problem)
    if not any(choices.values()):
        problem = given_variance(problem) or problem
    method = ", ".join(type(x).__name__ for x in (problem.scheme, problem.coupling, estimator))
    if arguments.plan:
        plan = estimator.plan(problem, **options)
        show(json.dumps(asdict(plan)) if arguments.json else text.plan_summary(plan, method))
        return SUCCESS
    return _report(price(model, payoff, **choices, **options), method, arguments)


def _report(result: Result, method: str, arguments: argparse.Namespace) -> int:
    more = [("Method", method)]
    if isinstance(result, BoundedResult):
        bounds = (text.amount(bound, result.rmse) for bound in (result.lower, result.upper))
        more.insert(0, ("Bounds", " and ".join(bounds)))
    summary = text.summary(result, "Price", "time steps", more)
    show(result.to_json() if arguments.json else summary)
    return SUCCESS if result.converged else FAILURE


def _diagnose(problem: Pricing, options: RunOptions, arguments: argparse.Namespace) -> int:
    levels = min(DIAGNOSED_LEVELS, problem.deepest_level + 1)
    found = diagnose(problem, levels, rng=options.get("rng"), backend=options.get("backend"))
    records = found.table.reset_index().to_json(orient="records", double_precision=15)
    show(records if arguments.json else text.convergence_summary(found))
    if arguments.plot:
        picture = io.BytesIO()
        try:
            found.plot().savefig(picture, format=Path(arguments.plot).suffix[1:] or "png")
        except ValueError as error:
            raise InputError(f"cannot write {arguments.plot}: {error}", "--plot") from None
        write_whole(arguments.plot, picture.getvalue())
    return SUCCESS
