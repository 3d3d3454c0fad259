"""All the evidence for one SCR."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from riskmlmc import checks
from riskmlmc.backends.base import Backend
from riskmlmc.risk.nested_risk import NestedRisk
from riskmlmc.risk.result import LossDistribution, RiskResult
from riskmlmc.runs.options import RunOptions
from riskmlmc.runs.progress import Listener
from riskmlmc.solvency.books import portfolio_loss
from riskmlmc.solvency.factors import factor_contributions
from riskmlmc.solvency.liabilities import funds_in, leakage_test
from riskmlmc.solvency.martingale import martingale_test
from riskmlmc.solvency.standalone import standalone_scrs
from riskmlmc.solvency.standard_formula import Shocks, standard_formula
from riskmlmc.solvency.tail import critical_scenarios, shortfall_contributions

if TYPE_CHECKING:
    import pandas as pd

# Supporting figures are found to this many times the SCR's error, but no better than this share.
LOOSER, FINEST_SHARE = 2.0, 0.01
DISTRIBUTION_RMSE, MARTINGALE_REL_RMSE, LEAKAGE_REL_RMSE = 0.003, 0.002, 0.0002
# No one piece may cost more inner paths than this many times the SCR's, plus this many.
COST_MULTIPLE, LEAST_COST = 20, 5e7


@dataclass(frozen=True, eq=False)
class Evidence:
    """An SCR with the tables that support it, and the reasons why any is missing.

    Parameters
    ----------
    result
        The SCR.
    distribution
        The loss's distribution, or None if the SCR is not finite.
    tables
        By name: ``"levels"``, ``"standalone"``, ``"contributions"``, ``"scenarios"``,
        ``"standard_formula"``, ``"martingale"``, ``"distribution"``, in an `Economy`
        ``"factors"``, and with a `WithProfitsFund` ``"leakage"``. Any may be missing.
    warnings
        The result's own, why a table is missing, and which checks failed.
    """

    result: RiskResult
    distribution: LossDistribution | None
    tables: "dict[str, pd.DataFrame]"
    warnings: tuple[str, ...]


def gather_evidence(
    risk: NestedRisk,
    result: RiskResult,
    shocks: Shocks | None = None,
    *,
    backend: Backend | None = None,
    progress: bool | Listener | None = None,
) -> Evidence:
    """Run every test and breakdown for an SCR. Their seeds follow from the result's.

    It calls `standalone_scrs`, `shortfall_contributions`, `critical_scenarios`, `standard_formula`,
    `martingale_test`, `NestedRisk.distribution`, in an `Economy` `factor_contributions`, and for a
    `WithProfitsFund` `leakage_test`. The breakdowns aim at twice the SCR's error, or 1% of the SCR
    if that is larger.

    Parameters
    ----------
    risk
        The problem, which must be of a portfolio.
    result
        Its SCR, from `NestedRisk.scr`.
    shocks
        The standard formula's parameters; by default ``Shocks()``.
    backend
        Where to run; by default on all the processor's cores.
    progress
        True for a bar on the terminal, or a function that takes a `Progress`.

    Returns
    -------
    Evidence
        The tables. One that the problem does not allow is left out, and its `warnings` say why.

    Raises
    ------
    InputError
        If `risk` is not a `NestedRisk` of a portfolio, or `result` is not a `RiskResult`.

    Examples
    --------
    A holding of equity loses 39% under the standard formula:

    >>> import riskmlmc as rm
    >>> risk = rm.NestedRisk(rm.Equity(100), rm.BlackScholes(spot=100, rate=0.05, vol=0.05))
    >>> evidence = rm.gather_evidence(risk, risk.scr(rel_rmse=0.02, rng=1))
    >>> round(evidence.tables["standard_formula"]["loss"].iloc[-1])
    39
    """
    import pandas as pd

    checks.instance_of(RiskResult)("result", result)
    loss = portfolio_loss(checks.instance_of(NestedRisk)("risk", risk).loss)
    model, book = loss.model, loss.portfolio
    tables, warnings = {"levels": result.levels.reset_index()}, list(result.warnings)
    if not math.isfinite(result.value):
        return Evidence(result, None, {}, tuple(warnings))
    rmse = max(LOOSER * result.known_error, FINEST_SHARE * abs(result.value), 1e-9)
    shared = RunOptions(backend=backend, progress=progress)
    nested = shared | RunOptions(max_cost=COST_MULTIPLE * result.cost + LEAST_COST)

    def seeded(options: RunOptions, number: int, **target: float) -> RunOptions:
        errors = RunOptions(rmse=target.get("rmse"), rel_rmse=target.get("rel_rmse"))
        return options | errors | RunOptions(rng=result.seed + 100 * number)

    pieces: dict[str, Callable[[], pd.DataFrame]] = {
        "standalone": lambda: standalone_scrs(risk, result, **seeded(nested, 1, rmse=rmse)),
        "contributions": lambda: shortfall_contributions(risk, **seeded(nested, 2, rmse=rmse)),
        "factors": lambda: factor_contributions(risk, **seeded(nested, 7, rmse=rmse)),
        "scenarios": lambda: critical_scenarios(risk, **seeded(nested, 3, rmse=rmse)),
        "standard_formula": lambda: standard_formula(
            risk, shocks, **seeded(shared, 4, rmse=rmse / 4)
        ),
        "martingale": lambda: martingale_test(
            model, **seeded(shared, 5, rel_rmse=MARTINGALE_REL_RMSE)
        ),
        "leakage": lambda: leakage_test(
            book, model, **seeded(shared, 8, rel_rmse=LEAKAGE_REL_RMSE)
        ),
    }
    if model.as_economy() is None:
        del pieces["factors"]
    if not funds_in(book):
        del pieces["leakage"]
    for name, piece in pieces.items():
        try:
            tables[name] = piece()
        except checks.InputError as error:
            warnings.append(f"The {name.replace('_', ' ')} table is left out: {error}")
    if "martingale" in tables and not tables["martingale"]["passed"].all():
        warnings.append("A martingale test failed.")
    if "leakage" in tables and not tables["leakage"]["passed"].all():
        warnings.append("A with-profits fund failed its leakage test.")
    if "standalone" in tables and not tables["standalone"]["converged"][:-2].all():
        warnings.append("A stand-alone SCR did not reach its error.")
    distribution = risk.distribution(**seeded(nested, 6, rmse=DISTRIBUTION_RMSE))
    warnings += [f"Loss distribution: {warning}" for warning in distribution.warnings]
    tables["distribution"] = distribution.table
    return Evidence(result, distribution, tables, tuple(warnings))
