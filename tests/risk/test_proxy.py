import json

import numpy as np
import pandas as pd
import pytest

import riskmlmc as rm
from riskmlmc.risk.proxy.cross_fit import CrossFit
from riskmlmc.risk.proxy.fitting import fit_polynomial, fit_spline
from tests.helpers import black
from tests.problems import PROBLEMS


@pytest.fixture(scope="module")
def proxy():
    rows = np.random.default_rng(1).standard_normal((20_000, 2))

    def inner(rng, x, k):
        return x[:, :1] + np.maximum(x[:, 1:], 0) + rng.standard_normal((len(x), k))

    table = pd.DataFrame(rows, columns=["equity", "rate"])
    return rm.NestedRisk.from_scenarios(table, inner).scr(max_cost=5000, rng=1).proxy


def out_of_sample(fit, function, factors, noise):
    rng = np.random.default_rng(1)
    seen, fresh = rng.standard_normal((2, 3000, factors))
    spline = fit(seen, function(seen) + noise(rng, 3000), np.ones(3000))
    return np.sqrt(np.mean((spline(fresh) - function(fresh)) ** 2)), spline


def test_a_kink_along_no_axis_is_found_where_a_polynomial_fails():
    def kinked(x):
        return 3 * np.maximum(x.sum(axis=1) / 20**0.5 - 1, 0) - x[:, 0]

    spline, polynomial = (
        out_of_sample(fit, kinked, 20, lambda rng, n: 0.3 * rng.standard_normal(n))[0]
        for fit in (fit_spline, fit_polynomial)
    )
    assert spline < 0.12 < 0.4 < polynomial


def test_outliers_in_the_noise_buy_no_terms():
    error, spline = out_of_sample(fit_spline, lambda x: x[:, 0], 5, lambda r, n: r.standard_t(2, n))
    assert not spline.terms
    assert error < 0.3


def test_no_scenario_is_predicted_by_a_fit_that_saw_it():
    features, values = np.random.default_rng(1).standard_normal((2, 200, 1))
    folds, changed = np.arange(200) % 5, values[:, 0] + 50 * (np.arange(200) == 0)
    one, other = (
        CrossFit.of(features, own, np.ones(200), folds, fit_spline).predictions
        for own in (values[:, 0], changed)
    )
    assert ((one == other) == (folds == 0)).all()


def test_it_goes_on_in_a_straight_line_beyond_its_data():
    spline = out_of_sample(fit_spline, lambda x: x[:, 0] ** 3, 1, lambda rng, n: 0)[1]
    assert spline(np.array([[2.0]])) == pytest.approx(8)
    assert np.diff(spline(np.array([[10.0], [20.0], [30.0]])), 2) == pytest.approx(0, abs=1e-6)


def test_it_takes_columns_by_name_and_survives_a_file(proxy, tmp_path):
    new = pd.DataFrame({"note": ["a", "b"], "rate": [1.5, -1.0], "equity": [1.5, 3.0]})
    assert proxy(new) == pytest.approx([3, 3], abs=0.25)
    assert (proxy([[1.5, 1.5], [3.0, -1.0]]) == proxy(new)).all()
    proxy.save(tmp_path / "proxy.json")
    loaded = rm.LossProxy.load(tmp_path / "proxy.json")
    assert (loaded(new) == proxy(new)).all()
    assert loaded.diagnostics.equals(proxy.diagnostics)


def test_its_diagnostics_are_out_of_sample(proxy):
    bands = proxy.diagnostics
    assert (abs(bands["mean_residual"]) < 4 * bands["std_error"]).all()
    assert bands["scenarios"].sum() == len(proxy.residuals)
    scaled = (proxy.residuals["loss"] - proxy.residuals["proxy"]) ** 2 * proxy.residuals[
        "inner_paths"
    ]
    assert scaled.mean() == pytest.approx(1, abs=4 * scaled.sem() + 0.05)
    assert len(proxy.plot().axes) == 2


def test_bad_scenarios_and_files_are_refused(proxy, tmp_path):
    for scenarios, message in [
        ({"equity": [1], "rates": [1]}, "no column 'rate'"),
        (np.ones((2, 3)), r"\(n, 2\)"),
        ([[1, np.nan]], "missing or infinite"),
    ]:
        with pytest.raises(rm.InputError, match=message):
            proxy(scenarios)
    proxy.save(path := tmp_path / "proxy.json")
    stored = json.loads(path.read_text())
    for change, message in [
        ({"format": 2}, "format 2"),
        ({"content": {}}, "checksum"),
        ({"kind": ""}, "is not a proxy"),
    ]:
        path.write_text(json.dumps(stored | change))
        with pytest.raises(rm.InputError, match=message):
            rm.LossProxy.load(path)


@pytest.mark.parametrize("options", [{"max_cost": 50_000}, {"rel_rmse": 0.03}])
def test_a_portfolios_proxy_takes_the_market(options):
    proxy = PROBLEMS["short-put"].risk.scr(rng=1, **options).proxy

    def put(spot, years):
        return np.exp(-0.03 * years) * black(spot * np.exp(0.03 * years), 100, 0.04 * years, -1)

    spots = np.array([60.0, 65.0, 70.0])
    market = {"spot": spots}
    assert proxy(market) == pytest.approx(np.exp(-0.03) * put(spots, 9) - put(100, 10), abs=0.6)
