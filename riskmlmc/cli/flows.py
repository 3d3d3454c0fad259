"""``riskmlmc flows``."""

import argparse

from riskmlmc.atomic import require_writable
from riskmlmc.cli.backends import add_backend_options
from riskmlmc.cli.shared import FAILURE, SUCCESS, Commands, read_aloud, show
from riskmlmc.io.output import save_table
from riskmlmc.numerics.random import resolve_seed
from riskmlmc.solvency.expected_flows import PATHS, cash_flows
from riskmlmc.solvency.liabilities import best_estimate

REL_RMSE = 0.001


def add_to(commands: Commands) -> None:
    """Register the subcommand."""
    parser = commands.add_parser("flows", help="give a run's best estimate and expected cash flows")
    parser.add_argument(
        "run_file", nargs="?", metavar="RUN.toml", help="or its folder; by default, the example"
    )
    parser.add_argument("--output", metavar="FILE", help="write the flows to CSV or Parquet")
    parser.add_argument("--discounted", action="store_true", help="write them discounted")
    parser.add_argument("--paths", type=int, default=PATHS, metavar="N", help="for those flows")
    error = parser.add_mutually_exclusive_group()
    error.add_argument("--rmse", type=float, metavar="X", help="the best estimate's error")
    error.add_argument("--rel-rmse", type=float, metavar="X", help=f"by default {REL_RMSE}")
    parser.add_argument("--seed", type=int, metavar="N", help="repeat a run")
    add_backend_options(parser)
    parser.set_defaults(command=_flows)


def _flows(arguments: argparse.Namespace) -> int:
    if arguments.output:
        require_writable(arguments.output)
    run = read_aloud(arguments.run_file)
    seed = resolve_seed(run.options.get("rng") if arguments.seed is None else arguments.seed)
    book, market, backend = run.portfolio, run.market, arguments.place or run.options.get("backend")
    if arguments.output:
        how = {"discounted": arguments.discounted, "paths": arguments.paths}
        save_table(cash_flows(book, market, rng=seed, backend=backend, **how), arguments.output)
        show(f"Wrote the expected cash flows to {arguments.output}.")
    share = REL_RMSE if arguments.rmse is arguments.rel_rmse is None else arguments.rel_rmse
    table = best_estimate(
        book, market, rmse=arguments.rmse, rel_rmse=share, rng=seed, backend=backend
    )
    show(f"{table.to_string(float_format='{:,.2f}'.format)}\nSeed {seed}")
    return SUCCESS if table["converged"].all() else FAILURE
