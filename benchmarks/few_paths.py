"""The error on small budgets: against the floor, least squares, published results, and by files.

Usage: ``python -m benchmarks.few_paths [SEEDS [STUDY ...]]``. The *floor* is the inner standard
deviation at the quantile over the root of the budget. ``published`` redraws the README's chart.
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import riskmlmc as rm
from benchmarks.timing import machine
from riskmlmc.numerics.arrays import Floats
from tests import kinked_book
from tests.problems import PROBLEMS, factors, gaussian_inner, normal_scenarios

BUDGETS, ONE_THREAD = (10_000, 50_000), rm.CPU(threads=1)
CASES = PROBLEMS | {"kinked book": kinked_book.KINKED_BOOK}
INNER_STDS = {"gaussian": 5, "quadratic": 2.89, "short-put": 19.6, "profit-sharing": 112}
# Boumezoued, Cherchali, Lemaire, Pages and Truc (arXiv 2510.18995): the relative RMSE of 250 runs
# on profit-sharing, from the outputs in their repository.
PUBLISHED_BUDGETS = 1e4, 1e5, 1e6, 1e7, 1e8
PUBLISHED = {
    "least squares": (0.0203, 0.0111, 0.0085, 0.0061, 0.0045),
    "optimised ML2R": (0.091, 0.043, 0.021, 0.0078, 0.0026),
}
CHART = Path(__file__).parents[1] / "docs" / "_static" / "budgets.png"

TABLE_ROWS = 30_000


def row(*cells: object, is_header: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if is_header:
        print("|---" * len(cells) + "|")


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def over_seeds(function: Callable[[int], object], seeds: int) -> Floats:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(function, range(seeds))), float).T


def one_run(name: str, budget: float, method: str, seed: int) -> tuple[float, ...]:
    """The true and stated relative errors, whether it covers, and the unseen probability."""
    exact = CASES[name].value_at_risk
    result = CASES[name].risk.scr(max_cost=budget, rng=seed, method=method, backend=ONE_THREAD)
    assert result.cost <= budget
    low, high = result.interval()
    errors = result.value / exact - 1, result.rmse / exact
    return *errors, low <= exact <= high, result.unseen_probability


def floor(seeds: int) -> None:
    header = "problem", "paths", "true RMSE", "over the floor", "stated over true", "coverage"
    row(*header, is_header=True)
    for (name, inner_std), budget in itertools.product(INNER_STDS.items(), (2000, *BUDGETS)):
        errors, stated, covers, _ = over_seeds(partial(one_run, name, budget, "ml2r"), seeds)
        least, error = inner_std / budget**0.5 / CASES[name].value_at_risk, rms(errors)
        ratios = f"{error / least:.2f}", f"{rms(stated) / error:.2f}"
        row(name, f"{budget:,}", f"{error:.2%}", *ratios, f"{covers.mean():.1%}")


def cliff(seeds: int) -> None:
    header = "paths", "true RMSE", "stated over true", "coverage", "least unseen probability"
    row(*header, is_header=True)
    for budget in BUDGETS:
        errors, stated, covers, unseen = over_seeds(
            partial(one_run, "cliff", budget, "ml2r"), seeds
        )
        cells = f"{rms(errors):.2%}", f"{rms(stated) / rms(errors):.2f}", f"{covers.mean():.1%}"
        row(f"{budget:,}", *cells, f"{unseen.min():.2g}")


def monomials(scenarios: Floats, degree: int, products: int) -> Floats:
    """Each factor's powers up to `degree`, and all products up to the degree `products`."""
    size = range(scenarios.shape[1])
    terms = [
        t for n in range(products + 1) for t in itertools.combinations_with_replacement(size, n)
    ]
    terms += [(factor,) * n for factor in size for n in range(products + 1, degree + 1)]
    return np.array([scenarios[:, term].prod(axis=1) for term in terms])


@cache
def tail_pool() -> tuple[Floats, int]:
    """Of a million scenarios, the worst 6% by their true loss. No fair fit's tail is elsewhere."""
    scenarios = np.random.default_rng(0).standard_normal((10**6, 14))
    losses = kinked_book.loss(scenarios)
    return scenarios[losses > np.quantile(losses, 0.94)], 5000


FIXED = list(itertools.product((1.0, 1.5, 2.0), ((2, 2), (3, 2), (4, 2))))


def fixed_polynomials(budget: int, seed: int) -> list[float]:
    """The relative error of plain least squares, for each spread of scenarios and degree."""
    rng, (pool, rank), errors = np.random.default_rng(seed), tail_pool(), []
    truth = np.sort(kinked_book.loss(pool))[-rank]
    for width, degrees in FIXED:
        scenarios = width * rng.standard_normal((budget // 2, 14))
        columns = monomials(scenarios, *degrees)
        means = kinked_book.inner(rng, scenarios, 2).mean(axis=1)
        fitted = np.linalg.solve(columns @ columns.T, columns @ means) @ _pool_columns(degrees)
        errors.append(np.sort(fitted)[-rank] / truth - 1)
    return errors


@cache
def _pool_columns(degrees: tuple[int, int]) -> Floats:
    return monomials(tail_pool()[0], *degrees)


def book(seeds: int) -> None:
    """The built-in least squares gets a fifth of the seeds."""
    header = "paths", "true RMSE", "stated over true", "coverage"
    row(*header, "least squares", "best fixed polynomial", "ratio to the better", is_header=True)
    for budget in BUDGETS:
        errors, stated, covers, _ = over_seeds(
            partial(one_run, "kinked book", budget, "ml2r"), seeds
        )
        fitted = rms(
            over_seeds(partial(one_run, "kinked book", budget, "least-squares"), seeds // 5)[0]
        )
        fixed = min(map(rms, over_seeds(partial(fixed_polynomials, budget), seeds)))
        cells = f"{rms(errors):.2%}", f"{rms(stated) / rms(errors):.2f}", f"{covers.mean():.1%}"
        others = f"{fitted:.2%}", f"{fixed:.2%}", f"{rms(errors) / min(fitted, fixed):.2f}"
        row(f"{budget:,}", *cells, *others)


def both_ways(name: str, budget: int, seed: int) -> list[float]:
    """The relative errors in process and through files, against the table's own quantile."""
    size, inner, loss = (
        (1, gaussian_inner, np.ravel)
        if name == "gaussian"
        else (14, kinked_book.inner, kinked_book.loss)
    )
    rng = np.random.default_rng([seed, 1])
    table = pd.DataFrame(factors(size)(rng, TABLE_ROWS)).add_prefix("x")
    exact = np.quantile(loss(table.to_numpy()), 0.995)
    own = rm.NestedRisk.from_scenarios(table, inner).scr(
        max_cost=budget, rng=seed, backend=ONE_THREAD
    )
    with tempfile.TemporaryDirectory() as folder:
        run = rm.ExternalRun.start(folder, table, max_cost=budget, rounds=4, rng=seed)
        while (path := run.status.request_file) is not None:
            request = pd.read_csv(path)
            for paths, runs in request.groupby("inner_paths"):
                request.loc[runs.index, "loss"] = inner(
                    rng, runs[table.columns].to_numpy(), paths
                ).mean(axis=1)
            request[["run", "loss"]].to_csv(Path(folder, "answers.csv"), index=False)
            run.submit(Path(folder, "answers.csv"))
        return [own.value / exact - 1, run.result.value / exact - 1]


def files(seeds: int) -> None:
    row("problem", "paths", "in process", "through files", "ratio", is_header=True)
    for name in ("gaussian", "kinked book"):
        own, external = map(rms, over_seeds(partial(both_ways, name, BUDGETS[0]), seeds))
        row(name, f"{BUDGETS[0]:,}", f"{own:.2%}", f"{external:.2%}", f"{external / own:.2f}")


def published(seeds: int) -> None:
    """Budgets above a million get a fifth of the seeds. 3e6 and 5e6 lie each side of the join."""
    from matplotlib.figure import Figure

    ours, budgets = {}, sorted([*PUBLISHED_BUDGETS, 3e6, 5e6])
    row("paths", "seeds", "true RMSE", "coverage", *PUBLISHED, is_header=True)
    for budget in budgets:
        count = seeds if budget <= 1e6 else seeds // 5
        errors, _, covers, _ = over_seeds(partial(one_run, "profit-sharing", budget, "ml2r"), count)
        known = [dict(zip(PUBLISHED_BUDGETS, own, strict=True)) for own in PUBLISHED.values()]
        ours[budget], others = (
            rms(errors),
            (f"{own[budget]:.2%}" if budget in own else "" for own in known),
        )
        row(f"{budget:.0e}", count, f"{ours[budget]:.3%}", f"{covers.mean():.1%}", *others)
    figure = Figure((6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, errors), colour in zip(PUBLISHED.items(), ("#b4432f", "#66717e"), strict=True):
        axes.loglog(PUBLISHED_BUDGETS, errors, "s--", color=colour, label=f"{name}, as published")
    axes.loglog(budgets, list(ours.values()), "o-", color="#1f4e79", label="riskmlmc")
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    axes.set(xlabel="budget of inner paths", ylabel="true RMSE of the SCR")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(CHART, dpi=110)


def slow_inner(rng: np.random.Generator, scenarios: Floats, count: int) -> Floats:
    """Pure Python that takes a millisecond of the processor for each path."""
    done = time.thread_time() + 1e-3 * len(scenarios) * count
    while time.thread_time() < done:
        pass
    return gaussian_inner(rng, scenarios, count)


def slow(seeds: int) -> None:
    risk = rm.NestedRisk.from_functions(normal_scenarios, slow_inner)
    row("backend", "budget", "seconds", "paths", "SCR", is_header=True)
    budgets = [{"max_seconds": 2}] * 2 + [{"max_cost": 20_000}] * 2
    for backend, budget in zip(
        (ONE_THREAD, rm.CPU(), rm.CPU(), rm.Processes()), budgets, strict=True
    ):
        started = time.perf_counter()
        result = risk.scr(rng=1, backend=backend, **budget)
        seconds, value = time.perf_counter() - started, f"{result.value:.2f} ± {result.rmse:.2f}"
        row(backend, budget, f"{seconds:.1f}", f"{result.cost:,.0f}", value)


STUDIES = {study.__name__: study for study in (floor, cliff, book, files, published, slow)}


def main(seeds: int = 200, *names: str) -> None:
    print(machine())
    for name in names or STUDIES:
        print(f"\n{name}\n")
        STUDIES[name](seeds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
