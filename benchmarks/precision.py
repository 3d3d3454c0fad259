"""Mixed precision beside double precision, to the same error, on one thread.

The true error is measured over seeds for the problems that have a closed form.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

import riskmlmc as rm
from benchmarks.timing import machine, median_seconds
from riskmlmc.io.example import example_run_file
from tests.priced import CALL, MARKET

SEEDS = 30


def _priced(
    model: rm.Model, payoff: rm.Payoff, scheme: rm.Scheme, **error: float
) -> Callable[..., rm.Result]:
    return partial(rm.MLMC().estimate, rm.Pricing(model, payoff, scheme), **error)


def main() -> None:
    call, rate_call = rm.European(100, 1), rm.European(0.04, 2)
    heston = rm.Heston(100, 0.05, 0.04, 2, 0.04, 0.3, -0.5)
    smooth, rough = rm.CIR(0.02, 0.5, 0.05, 0.2), rm.CIR(0.03, 0.3, 0.03, 0.4)
    quadratic = rm.QuadraticExponential()
    runs = {
        "call, exact": _priced(MARKET, call, rm.Exact(), rmse=1e-3),
        "call, Milstein": _priced(MARKET, call, rm.Milstein(), rmse=1e-3),
        "call, Euler": _priced(MARKET, call, rm.Euler(), rmse=2e-3),
        "Asian": _priced(MARKET, rm.Asian(100, 1), rm.Exact(), rmse=8e-4),
        "Heston call": _priced(heston, call, quadratic, rmse=5e-3),
        "CIR, exact": _priced(smooth, rate_call, rm.Exact(), rel_rmse=3e-3),
        "CIR, quadratic-exponential": _priced(smooth, rate_call, quadratic, rel_rmse=3e-3),
        "rough CIR, exact": _priced(rough, rate_call, rm.Exact(), rel_rmse=6e-3),
        "rough CIR, quadratic-exponential": _priced(rough, rate_call, quadratic, rel_rmse=6e-3),
    }
    print(machine())
    for name, run in runs.items():
        both = {p: partial(run, rng=1, precision=p, backend=rm.CPU(1)) for p in ("double", "mixed")}
        double, mixed = median_seconds(both, rounds=5).values()
        print(
            f"{name:<36}double {double:6.2f} s, mixed {mixed:6.2f} s, {double / mixed:.2f}x",
            flush=True,
        )
    # A nested run's course depends on chance, so its time is taken for each inner path.
    risk, paces = rm.read_run_file(example_run_file()).risk, {"double": [], "mixed": []}
    for seed, precision in itertools.product(range(4), paces):
        result = risk.scr(rel_rmse=0.004, rng=seed, precision=precision, backend=rm.CPU(1))
        paces[precision].append(1e6 * result.seconds / result.cost)
    double, mixed = (np.median(pace[1:]) for pace in paces.values())
    print(f"example insurer: {double:.1f} and {mixed:.1f} us a path, {double / mixed:.2f}x")
    for precision in paces:
        errors = [
            runs["call, exact"](rng=n, precision=precision).value - CALL for n in range(SEEDS)
        ]
        print(f"true RMSE of the call, {precision}: {math.sqrt(np.mean(np.square(errors))):.3g}")


if __name__ == "__main__":
    main()
