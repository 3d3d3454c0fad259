import math
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.stats import norm

import riskmlmc as rm
from tests.helpers import assert_right
from tests.priced import ASIAN, CALL, MARKET, call_value

ROOT = Path(__file__).parents[1]


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


def test_the_readmes_examples_give_the_values_that_it_states():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    for block, exact in zip(blocks, (ASIAN, 232.32), strict=True):
        exec(block, scope := {})
        assert_right(scope["result"], exact)


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.rst").read_text(), re.MULTILINE)
    assert set(rm.__all__) <= set(listed)


def test_the_guides_model_has_prices_greeks_and_an_scr():
    model, call = example("model")["Bachelier"](100, 0, 20), rm.European(100, 1)
    greeks = rm.Greek(rm.Pricing(model, call), ["price", "delta", "vega"])
    result = rm.MLMC().estimate(greeks, rel_rmse=0.005, rng=1)
    assert_right(result, [20 * norm.pdf(0), 0.5, norm.pdf(0)])
    risk = rm.NestedRisk(rm.European(0, 1), model)
    assert_right(risk.scr(rel_rmse=0.01, rng=1), 20 * norm.ppf(0.995))


def test_the_guides_payoff():
    result = rm.price(MARKET, example("payoff")["ForwardStart"](0.5, 1.5), rmse=0.01, rng=1)
    assert_right(result, call_value(100))


@pytest.mark.parametrize(("options", "converged"), [({}, True), ({"max_cost": 1e5}, False)])
def test_the_guides_estimator(options, converged):
    problem = rm.Pricing(MARKET, rm.European(100, 1), rm.Milstein())
    result = example("estimator")["FixedLevels"](6).estimate(problem, rmse=0.03, rng=1, **options)
    assert result.converged == converged
    assert abs(result.value - CALL) < 3.5 * result.rmse < math.inf


def test_the_site_builds_with_its_tutorials_and_no_warning(tmp_path):
    pytest.importorskip("sphinx_gallery", reason="needs the extra [docs]")
    for part in ("docs", "tutorials"):
        generated = shutil.ignore_patterns("_build", "api", "tutorials")
        shutil.copytree(ROOT / part, tmp_path / part, ignore=generated)
    shutil.copy(ROOT / "README.md", tmp_path)
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "docs", "site"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    plotted = {path.name[9:11] for path in tmp_path.glob("site/_images/sphx_glr_*_001.png")}
    assert plotted == {path.name[:2] for path in ROOT.glob("tutorials/*.py")}
