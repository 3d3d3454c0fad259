import dataclasses
import json

import pytest
from scipy.stats import foldnorm

import riskmlmc as rm

RESULT = rm.Result(
    value=10.0,
    std_error=0.4,
    bias=0.3,
    converged=True,
    warnings=(),
    cost=5.0,
    seconds=0.1,
    seed=3,
    level_rows=({"mean": 10.0},),
)


@pytest.mark.parametrize("bias", [0.0, 0.3, 5.0])
@pytest.mark.parametrize("confidence", [0.2, 0.95, 0.9999])
def test_the_interval_covers_under_the_worst_bias(bias, confidence):
    low, high = dataclasses.replace(RESULT, bias=bias).interval(confidence)
    half = 0.4 * foldnorm.ppf(confidence, bias / 0.4)
    assert (low, high) == pytest.approx((10 - half, 10 + half))


def test_json_is_strict_and_versioned():
    assert json.loads(RESULT.to_json())["rmse"] == 0.5
    unknown = json.loads(dataclasses.replace(RESULT, std_error=float("inf")).to_json())
    assert (unknown["format"], unknown["std_error"], unknown["interval"]) == (1, None, [None, None])


def test_levels_are_a_dataframe():
    assert RESULT.levels.loc[0, "mean"] == 10
