"""Results in format 1, as a release wrote them. The files are never written again."""

import json
from pathlib import Path

import pytest

import riskmlmc as rm

FOLDER = Path(__file__).with_name("results_1")


@pytest.mark.parametrize("kind", ["Result", "BoundedResult", "RiskResult", "LossDistribution"])
def test_a_stored_result_opens_whole(kind):
    text = (FOLDER / f"{kind}.json").read_text()
    result, stored = rm.Result.from_json(text), json.loads(text)
    assert type(result) is getattr(rm, kind)
    again = json.loads(result.to_json())
    # These two are derived, so their last bit depends on the machine.
    for name in stored.keys() - {"rmse", "interval"}:
        assert again[name] == stored[name], name


@pytest.mark.parametrize(
    "saved", [lambda text: "\ufeff" + text, lambda text: text.encode("utf-16")]
)
def test_a_result_opens_after_an_editor_has_saved_it(saved):
    text = (FOLDER / "Result.json").read_text()
    assert rm.Result.from_json(saved(text)) == rm.Result.from_json(text)
