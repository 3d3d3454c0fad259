import json

import pytest
import QuantLib as ql

from riskmlmc.cli import main
from riskmlmc.validation import quantlib
from tests.helpers import ERRORS
from tests.priced import ASIAN, call_value

MODEL = ["BlackScholes", "spot=100", "rate=0.05", "vol=0.2"]


@pytest.mark.parametrize(
    ("words", "exact"),
    [
        ([], ASIAN),
        ([*MODEL, "asian", "strike=105", "maturity=1", "fixings=0,1"], call_value(110) / 2),
        (["--scheme", "Euler refinement=4", "--estimator", "ML2R adaptive=false"], ASIAN),
    ],
)
def test_price(words, exact, capsys):
    assert main(["price", *words, "--rmse", "0.02", "--seed", "1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert abs(result["value"] - exact) <= ERRORS * result["rmse"] <= ERRORS * 0.02


def test_price_plans_and_diagnoses(tmp_path, capsys):
    assert main(["price", "--plan"]) == 0
    assert main(["price", "--seed", "1", "--plot", str(tmp_path / "panel.png")]) == 0
    printed = capsys.readouterr().out
    assert "Expected time" in printed
    assert "Variance order     3.0" in printed
    assert (tmp_path / "panel.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (MODEL, "one model and one payoff"),
        ([*MODEL, "Europian", "strike=1"], "Did you mean 'European'?"),
        ([*MODEL, "European", "strik=1"], "Did you mean 'strike'?"),
        ([*MODEL, "European", "strike=1"], "European needs maturity"),
        ([*MODEL, "vol=0.3", "Cash"], "vol twice"),
        (["--coupling", "Splitting"], "Use BrownianBridge()"),
    ],
)
def test_price_explains_a_mistake(words, message, capsys):
    assert main(["price", *words]) == 2
    assert message in capsys.readouterr().err


def test_every_case_agrees_with_quantlib_whose_date_is_left_alone(capsys):
    before = ql.Settings.instance().evaluationDate
    assert main(["validate"]) == 0
    printed = capsys.readouterr().out
    assert printed.count(" pass\n") == len(printed.splitlines()) - 3 >= 45
    assert ql.Settings.instance().evaluationDate == before


def test_a_wrong_value_fails_validation(monkeypatch, capsys):
    right = quantlib.reference
    monkeypatch.setattr(quantlib, "reference", lambda *problem: 1.02 * right(*problem))
    assert main(["validate", "up-and-out"]) == 1
    assert "FAIL" in capsys.readouterr().out
