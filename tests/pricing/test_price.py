import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal, ncx2, norm

import riskmlmc as rm
from tests.helpers import assert_right, black
from tests.priced import ASIAN, CALL, DISCOUNT, MARKET, call_value

PUBLISHED = Path(__file__).resolve().parents[3] / "shared" / "reference" / "prices.json"


def published_cases():
    return json.loads(PUBLISHED.read_text()) if PUBLISHED.exists() else []


def built(fields):
    return getattr(rm, fields["type"])(**{k: v for k, v in fields.items() if k != "type"})


@pytest.mark.parametrize("case", published_cases(), ids=lambda case: case["id"])
def test_published_prices(case):
    early = case["payoff"]["type"] == "Bermudan"
    rmse = max((0.003 if early else 0.002) * case["value"], 5e-4)
    result = rm.price(built(case["model"]), built(case["payoff"]), rmse=rmse, rng=1)
    assert_right(result, case["value"], case["abs_tol"])
    if early:
        low, high = result.bounds(0.9995)
        assert low - case["abs_tol"] <= case["value"] <= high + case["abs_tol"]


def test_the_continuous_asian_call():
    assert_right(rm.price(MARKET, rm.Asian(100, 1), rmse=1e-4, rng=1), ASIAN)


def test_a_fixing_today_counts_in_the_average():
    result = rm.price(MARKET, rm.Asian(105, 1, fixings=[0, 1]), rmse=1e-3, rng=1)
    assert_right(result, call_value(110) / 2)


def test_knocking_in_and_out_add_up_to_the_plain_option():
    for side, barrier in (("down", 90), ("up", 125)):
        for dates in (None, [0.25, 0.5]):
            both = [
                rm.Barrier(100, 1, barrier=barrier, style=f"{side}-and-{way}", monitoring=dates)
                for way in ("in", "out")
            ]
            assert_right(rm.price(MARKET, rm.Portfolio(both), rmse=2e-3, rng=1), CALL)


def test_a_barrier_on_one_date_is_a_bivariate_normal_probability():
    option = rm.Barrier(100, 1, barrier=95, style="down-and-out", monitoring=[0.5])

    def chance(drift):
        ends = [(np.log(100 / 95) + drift / 2) / (0.2 * 0.5**0.5), drift / 0.2]
        return multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf(ends)

    exact = 100 * (chance(0.07) - DISCOUNT * chance(0.03))
    assert_right(rm.price(MARKET, option, rmse=3e-3, rng=1), exact)


def test_a_spot_beyond_the_barrier_has_touched_it():
    options = [rm.Barrier(100, 1, barrier=105, style=f"down-and-{way}") for way in ("out", "in")]
    assert_right(rm.price(MARKET, options, rmse=1e-3, rng=1), [0, CALL])


def test_a_payoff_on_both_extremes_gets_their_joint_law():
    # Feller (1951): the range of a Brownian motion has mean square 4 log 2.
    motion = rm.BlackScholes(1, 0.02, 0.2)
    squared_range = rm.CustomPayoff(
        lambda low, high: math.log(high / low) ** 2, 1, ["minimum", "maximum"], continuous=True
    )
    result = rm.price(motion, squared_range, rel_rmse=0.002, rng=1)
    assert_right(result, np.exp(-0.02) * 0.04 * 4 * np.log(2))


def test_a_digital_basket_of_independent_assets():
    pair = rm.MultiBlackScholes([100, 100], 0.05, [0.2, 0.2], np.eye(2))
    option = rm.Basket(100, 1, of="min", digital=True)
    for scheme in (None, rm.Milstein()):
        result = rm.price(pair, option, scheme=scheme, rmse=1e-3, rng=1)
        assert_right(result, DISCOUNT * norm.cdf(0.15) ** 2)


def test_a_users_equation_with_time_and_parameters():
    model = rm.SDE(lambda t, s, v: 0.05 * s, lambda t, s, v: v * t * s, 100, 0.05, [0.3])
    exact = DISCOUNT * black(100 / DISCOUNT, 100, 0.09 / 3)
    for scheme in (rm.Euler(), rm.Milstein(refinement=4)):
        assert_right(rm.price(model, rm.European(100, 1), scheme=scheme, rmse=0.02, rng=1), exact)


@pytest.mark.parametrize("vol", [0.1, 0.6])
def test_cir_has_its_noncentral_chi_squared_law_with_or_without_feller(vol):
    speed, level, start = 0.5, 0.04, 0.03
    scale = vol**2 * -np.expm1(-2 * speed) / (4 * speed)
    law = ncx2(4 * speed * level / vol**2, start * np.exp(-2 * speed) / scale, scale=scale)
    undiscounted = rm.CustomPayoff(
        lambda r, d: max(r - 0.04, 0) / d, 2, ["spot", "discount"], continuous=True
    )
    result = rm.price(rm.CIR(start, speed, level, vol), undiscounted, rel_rmse=0.004, rng=1)
    assert_right(result, law.expect(lambda r: r - 0.04, lb=0.04))


def test_an_insurance_contract_is_priced_like_an_option():
    fund = rm.ProfitSharing(1000, 10, 0, 0.85, 0.02)
    for scheme in (None, rm.Milstein()):
        result = rm.price(rm.BlackScholes(100, 0.05, 0.15), fund, scheme=scheme, rmse=0.3, rng=1)
        assert_right(result, -166.25032)


ROUGH = rm.Heston(100, 0, 0.04, 0.5, 0.04, 1, -0.9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Pricing(ROUGH, rm.European(1, 1), rm.Euler()), "Feller.*QuadraticExponential"),
        (lambda: rm.Pricing(ROUGH, rm.European(1, 1), rm.Exact()), "no exact step"),
        (lambda: rm.Pricing(MARKET.with_premia(equity=0.03), rm.European(1, 1)), "risk-neutral"),
        (lambda: rm.Pricing(MARKET, rm.Basket(1, 1)), "observes 'spots'"),
        (lambda: rm.Pricing(MARKET, rm.European(1, 1), rm.Milstein), r"Write Milstein\(\.\.\.\)"),
        (lambda: rm.price(MARKET, rm.European(1, 1), rmse=1, backend="cuda"), "Write CUDA"),
        (lambda: rm.price(MARKET, rm.European(1, 1), rmse=1, seed=1), "Did you mean 'rng'"),
        (lambda: rm.price(rm.European(1, 1), MARKET, rmse=1), "order of the arguments"),
        (lambda: rm.MLMC().estimate(rm.European(1, 1), rmse=1), r"Pricing\(model, payoff\)"),
        (lambda: rm.Lookback(100), "needs maturity"),
        (lambda: rm.Greek(rm.Pricing(rm.BlackScholes(1, 0, 0), rm.Asian(1, 1)), "vega"), "above 0"),
        (lambda: rm.Euler(refinement=3), "refinement must be one of 2, 4"),
        (lambda: rm.Asian(1, 1, fixings=[0.5, 2]), "no later than the maturity"),
        (lambda: rm.Barrier(1, 1, barrier=1, style="out"), "style must be one of"),
        (lambda: rm.SDE(lambda x: x, lambda t, x: x, 1), r"drift must take .*\(t, x\)"),
        (lambda: rm.SDE(lambda t, x: x, lambda t, x: x, (1, 1)), "tuples of numbers"),
        (lambda: rm.MultiBlackScholes([1] * 3, 0, [0.1] * 3, 1.9 * np.eye(3) - 0.9), "definite"),
        (
            lambda: rm.price(MARKET, rm.CustomPayoff(lambda s: norm.cdf(s), 1), rmse=1),
            "cannot be compiled",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
