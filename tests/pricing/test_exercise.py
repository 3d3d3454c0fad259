import math

import numpy as np
import pytest

import riskmlmc as rm
from riskmlmc.cli import main
from riskmlmc.validation.quantlib import reference
from tests.helpers import assert_right
from tests.priced import CALL, MARKET

QUARTERS = [0.25, 0.5, 0.75, 1]
PUT = rm.Bermudan(110, QUARTERS, "put")
PAIR = rm.MultiBlackScholes([100, 90], 0.05, [0.35, 0.15], [[1, -0.3], [-0.3, 1]], [0.12, 0.02])
THREE_AND_A_HALF_ERRORS = 0.9995


def assert_bracketed(result, exact, slack=0.0):
    assert_right(result, exact, slack)
    low, high = result.bounds(THREE_AND_A_HALF_ERRORS)
    assert np.all((low - slack <= exact) & (exact <= high + slack) & (result.lower <= result.upper))
    assert np.all(result.rmse >= (result.upper - result.lower) / 2)


def test_a_put_agrees_with_quantlibs_grid():
    assert_bracketed(rm.price(MARKET, PUT, rel_rmse=5e-4, rng=1), reference(MARKET, PUT))


@pytest.mark.parametrize(("kind", "of"), [("call", "max"), ("put", "min"), ("put", "mean")])
def test_options_on_two_unlike_assets_agree_with_quantlibs_grid(kind, of):
    option = rm.Bermudan(100, QUARTERS, kind, of)
    assert_bracketed(rm.price(PAIR, option, rel_rmse=0.002, rng=1), reference(PAIR, option))


def test_a_call_with_no_dividend_is_worth_the_european():
    assert_bracketed(rm.price(MARKET, rm.Bermudan(100, QUARTERS), rel_rmse=0.003, rng=1), CALL)
    assert_bracketed(rm.price(MARKET, rm.Bermudan(100, [1]), rel_rmse=0.003, rng=1), CALL)


@pytest.mark.parametrize(
    "model",
    [
        rm.NormalInverseGaussian(100, 0.05, 15, -5, 0.5),
        rm.HullWhiteEquity(rm.Curve.flat(0.08), 0.1, 0.01, 0.2, 0.3, 100),
    ],
)
def test_so_it_is_with_jumps_or_random_rates(model):
    european = rm.price(model, rm.European(100, 1), rel_rmse=1e-4, rng=1)
    early = rm.price(model, rm.Bermudan(100, QUARTERS), rel_rmse=0.003, rng=1)
    assert_bracketed(early, european.value, 3 * european.rmse)


def test_with_no_volatility_the_best_date_is_taken():
    result = rm.price(rm.BlackScholes(100, 0.05, 0), PUT, rmse=1e-3, rng=1)
    assert_bracketed(result, 110 * math.exp(-0.05 / 4) - 100, 1e-9)


def test_exercise_today_counts():
    result = rm.price(MARKET, rm.Bermudan(200, [0, *QUARTERS], "put"), rmse=0.01, rng=1)
    assert (result.lower, result.upper) == pytest.approx((100, 100))


def test_lists_and_portfolios_may_hold_one():
    european = rm.European(110, 1, "put")
    premium = rm.Portfolio([rm.Position(european, 2), rm.Position(PUT, -2)])
    result = rm.price(MARKET, [PUT, premium, european], rmse=0.02, rng=1)
    early, late = reference(MARKET, PUT), reference(MARKET, european)
    assert_bracketed(result, np.array([early, 2 * (late - early), late]))
    assert rm.Result.from_json(result.to_json()) == result


def test_a_gap_that_cannot_be_closed_is_reported(monkeypatch):
    monkeypatch.setattr("riskmlmc.pricing.exercise.bracket.FITS", ((12, 12),))
    result = rm.price(MARKET, PUT, rmse=0.01, rng=1)
    assert not result.converged
    assert "gap" in result.warnings[0]
    assert result.lower < reference(MARKET, PUT) < result.upper


def test_a_budget_leaves_a_lower_bound():
    result = rm.price(MARKET, PUT, rmse=1e-4, rng=1, max_cost=1e5)
    assert not result.converged
    assert result.cost <= 1e5
    low, high = result.bounds(THREE_AND_A_HALF_ERRORS)
    assert 0 < low < reference(MARKET, PUT) < high
    assert rm.Result.from_json(result.to_json()) == result


def test_threads_and_checkpoints_change_no_bit(tmp_path):
    options = {"rel_rmse": 0.003, "rng": 1}
    alone = rm.price(MARKET, PUT, backend=rm.CPU(1), **options)
    for _ in range(2):
        kept = tmp_path / "run.json"
        assert rm.price(MARKET, PUT, backend=rm.CPU(2), checkpoint=kept, **options) == alone


def test_the_command_shows_both_bounds(capsys):
    words = (
        "BlackScholes spot=36 rate=0.06 vol=0.2 Bermudan strike=40 exercise_times=0.5,1 kind=put"
    )
    assert main(["price", *words.split(), "--seed", "1"]) == 0
    assert "Bounds" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Pricing(MARKET, PUT), r"only price\(\)"),
        (lambda: rm.price(MARKET, PUT, scheme=rm.Euler(), rmse=1), "exact steps"),
        (lambda: rm.price(rm.Heston(100, 0, 0.04, 2, 0.04, 0.3, 0), PUT, rmse=1), "exact steps"),
        (lambda: rm.Bermudan(100, [1, 0.5]), "exercise_times"),
        (lambda: rm.price(MARKET, PUT, coupling=rm.Splitting(), rmse=1), "left out"),
        (lambda: rm.Bermudan(100, []), "exercise_times"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(rm.InputError, match=message):
        make()
