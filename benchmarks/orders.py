"""How fast the corrections' variance falls, beside the published orders."""

import numpy as np

import riskmlmc as rm
from tests.exit_problem import in_the_ball
from tests.models.test_jumps import PUT, THINNED
from tests.other_problems.test_tranches import POOL, TRANCHES
from tests.pricing.greek_rates import PUBLISHED, measured, variance_orders


def main() -> None:
    print("| payoff | price | delta | vega |\n|---|---|---|---|")
    for name, (*_, published) in PUBLISHED.items():
        cells = (f"{a:.2f} ({b})" for a, b in zip(measured(name, 100_000), published, strict=True))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for weighted in (False, True):
        problem = rm.Pricing(THINNED, PUT, coupling=rm.JumpAdapted(weighted), longest_step=1 / 8)
        order = variance_orders(problem, range(1, 5), 600_000)[0]
        print(f"thinning, change_of_measure={weighted}: {order:.2f}", flush=True)
    for splitting in (False, True):
        order = variance_orders(in_the_ball(splitting=splitting), range(2, 6), 20_000)[0] / 2
        print(f"exit from a ball, splitting={splitting}: {order:.2f}", flush=True)
    for monitoring in ("discrete", "continuous"):
        for tranches in ([(0, 1)], TRANCHES[:1]):
            losses = rm.TrancheLoss(POOL, 5, tranches, monitoring=monitoring)
            table = rm.diagnose(losses, 4, 10_000, rng=1).table[["variance", "cost"]].to_numpy()
            falls, rises = np.round(
                [table[1:-1, 0] / table[2:, 0], table[2:, 1] / table[1:-1, 1]], 1
            )
            print(
                f"{monitoring} {tranches}: variance falls {falls}, cost rises {rises}", flush=True
            )


if __name__ == "__main__":
    main()
