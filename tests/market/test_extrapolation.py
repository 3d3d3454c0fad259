import numpy as np
import pytest
import QuantLib as ql

import riskmlmc as rm

YEARS = np.arange(1, 151)
BASIS_POINT = 1e-4


@pytest.fixture
def euro(real_files):
    folder = real_files / "curves"
    published = rm.read_curve(folder / "EIOPA_RFR_20251231_Term_Structures.xlsx", "Euro")
    vector = rm.read_smith_wilson(folder / "EIOPA_RFR_20251231_Qb_SW.xlsx", "EUR", 0.033, 0.073632)
    return published, vector


def test_eiopas_vector_gives_eiopas_curve(euro):
    published, vector = euro
    gaps = vector.curve().spot_rate(YEARS) - published.spot_rate(YEARS)
    assert abs(gaps).max() < 0.1 * BASIS_POINT


@pytest.mark.parametrize("coupons", [None, 1])
def test_a_fit_to_the_liquid_rates_finds_eiopas_alpha_and_curve(euro, coupons):
    published, vector = euro
    prices = vector.discount(YEARS[:20])
    rates = (1 - prices) / prices.cumsum() if coupons else prices ** (-1 / YEARS[:20]) - 1
    fitted = rm.SmithWilson.fit(YEARS[:20], rates, 0.033, coupons_per_year=coupons)
    assert fitted.alpha == pytest.approx(0.073632, abs=1.5e-6)
    gaps = fitted.curve().spot_rate(YEARS) - published.spot_rate(YEARS)
    assert abs(gaps).max() < 0.1 * BASIS_POINT


def test_alpha_is_the_least_that_converges_in_time():
    fitted = rm.SmithWilson.fit([2, 7, 15], [0.001, 0.004, 0.008], 0.036)
    forward = np.log(fitted.discount(59.999) / fitted.discount(60.001)) / 0.002
    assert np.log(1.036) - forward == pytest.approx(BASIS_POINT, rel=1e-3)
    assert fitted.curve().spot_rate([2, 7, 15]) == pytest.approx([0.001, 0.004, 0.008], abs=1e-12)
    assert rm.SmithWilson.fit([10], [0.036], 0.036).alpha == 0.05


def test_the_extrapolation_from_2027_decays_the_last_forward_rate_to_the_ultimate():
    curve = rm.extrapolate(rm.Curve([10, 20, 50], [0.02, 0.025, 0.09]), ufr=0.033)
    last, limit = 2 * np.log(1.025) - np.log(1.02), np.log(1.033)
    instants = limit + (last - limit) * np.exp(-0.11 * (np.arange(30_000) + 0.5) / 1000)
    assert curve.spot_rate([10, 20]) == pytest.approx([0.02, 0.025])
    assert curve.discount(50) == pytest.approx(1.025**-20 * np.exp(-instants.sum() / 1000))


def test_a_quantlib_curve_converts():
    today = ql.Date(31, 12, 2025)
    dates = [today + days for days in (0, 200, 3000, 9000)]
    theirs = ql.ZeroCurve(dates, [0.01, 0.015, 0.03, 0.028], ql.Actual365Fixed())
    for source in (theirs, ql.YieldTermStructureHandle(theirs)):
        ours = rm.Curve.from_quantlib(source)
        for time in (0.25, 200 / 365, 7.3, 9000 / 365):
            assert ours.discount(time) == pytest.approx(theirs.discount(time), rel=1e-5)
