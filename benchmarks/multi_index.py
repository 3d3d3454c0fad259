"""MIMC's cost beside MLMC's, at equal error."""

import numpy as np

import riskmlmc as rm
from tests.estimators.test_mimc import CUBE
from tests.priced import MARKET

ESTIMATORS = rm.MLMC(), rm.MIMC(), rm.MIMC("total-degree")


def _exposure(values: np.ndarray) -> np.ndarray:
    return np.maximum(values - 12, 0)


def main() -> None:
    nested = rm.NestedExpectation(_exposure, rm.European(100, 2), MARKET, scheme=rm.Euler())
    print("| problem | error | MLMC | adaptive | total degree |\n|---|---|---|---|---|")
    for name, problem, errors in [
        ("integral over a cube", CUBE, (0.03, 0.01)),
        ("compound option, Euler", nested, (0.02, 0.005)),
    ]:
        for rmse in errors:
            results = [estimator.estimate(problem, rmse=rmse, rng=1) for estimator in ESTIMATORS]
            assert all(result.converged for result in results)
            costs = " | ".join(f"{result.cost:.2g}" for result in results)
            print(f"| {name} | {rmse:g} | {costs} |", flush=True)


if __name__ == "__main__":
    main()
