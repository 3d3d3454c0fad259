import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc.cli import main
from riskmlmc.io.external import rounds

Z = norm.isf(0.005)
EQUITY = np.random.default_rng(1).permutation(norm.ppf((np.arange(8000) + 0.5) / 8000))
SCENARIOS = pd.DataFrame({"equity": EQUITY}, index=np.arange(8000) + 101)
STORED = Path(__file__).parents[1] / "stored" / "external-1"


def answered(request):
    noise = [np.random.default_rng(seed).standard_normal() for seed in request["seed"]]
    losses = noise / np.sqrt(request["inner_paths"]) - request["equity"]
    return pd.DataFrame({"run": request["run"], "loss": losses})


def finished(run):
    while (request := run.request) is not None:
        run.submit(answered(request))
    return run.result


def assert_covers(result, exact=Z):
    assert abs(result.value - exact) < 3.5 * np.sqrt(result.rmse**2 - result.scenario_error**2)


@pytest.fixture
def start(tmp_path):
    def started(name="run", scenarios=SCENARIOS, **options):
        options = {"max_cost": 2000, "rounds": 2, "rng": 1} | options
        return rm.ExternalRun.start(tmp_path / name, scenarios, **options)

    return started


def test_four_rounds_give_a_result_each_and_survive_a_move(start, tmp_path):
    run, errors, asked = start(max_cost=6000, rounds=4), [], []
    assert run.result is None
    for number in range(4):
        request = run.request
        assert list(request) == ["run", "scenario", "inner_paths", "seed", "equity"]
        assert (SCENARIOS.loc[request["scenario"], "equity"].to_numpy() == request["equity"]).all()
        pd.testing.assert_frame_equal(pd.read_csv(run.status.request_file), request, rtol=1e-13)
        run.submit(answered(request).sample(frac=1, random_state=1))
        shutil.move(run._folder.path, tmp_path / f"moved {number}")
        run = rm.ExternalRun(tmp_path / f"moved {number}")
        assert_covers(run.result)
        errors.append(run.result.std_error**2 - run.result.scenario_error**2)
        asked.append(request)
    asked = pd.concat(asked)
    assert run.request is None
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1.4**2 / 6000
    assert 5900 < asked["inner_paths"].sum() == run.result.cost <= 6000
    assert asked["run"].is_unique
    assert asked["seed"].is_unique
    assert rm.load_result(tmp_path / "moved 3" / "result.json") == run.result
    assert run.result.proxy({"equity": [-2.5]}) == pytest.approx(2.5, abs=0.1)


def test_any_mix_of_files_and_net_asset_values_gives_the_same_result(start, tmp_path):
    clean, run = finished(start("clean")), start(available_capital=5000, discount=0.98)
    while (request := run.request) is not None:
        answers = answered(request)
        first, second, third = (answers[n::3] for n in range(3))
        first.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False, encoding="utf-16")
        navs = {"Run ID": second["run"], "Own funds (EUR k)": (5000 - second["loss"]) / 980}
        pd.DataFrame(navs).to_excel(tmp_path / "b.xlsx", index=False, startrow=2)
        third.set_index("run").to_parquet(tmp_path / "c.parquet")
        status = run.submit(tmp_path / "c.parquet")
        assert (
            status.missing == tuple(run.request["run"]) == tuple(sorted([*first.run, *second.run]))
        )
        assert len(pd.read_csv(status.request_file)) == len(status.missing)
        run.submit(tmp_path / "a.csv", tmp_path / "b.xlsx")
    assert run.result.value == pytest.approx(clean.value, rel=1e-6)
    assert run.result.solvency_ratio == 5000 / run.result.value
    assert "5000 - 0.98 x nav" in run.result.assumptions[-1].note


def test_bad_answers_are_named_and_the_good_ones_kept(start):
    run = start()
    request = run.request
    answers, ids = answered(request).assign(seed=request["seed"]).astype(object), request["run"]
    answers.loc[:2, "loss"] = [np.nan, np.inf, "#DIV/0!"]
    answers.loc[4, "seed"] = 7
    extra = pd.DataFrame({"run": [ids[6], 12], "loss": [0.5, 0.5]})
    with pytest.raises(rm.InputError) as caught:
        run.submit(answers, extra)
    for line in (
        f"runs {ids[0]}-{ids[2]}: there is no finite answer",
        f"run {ids[4]}: its seed is not the request's",
        f"run {ids[6]}: repeated with different losses",
        "run 12: not asked for",
        f"The other {len(ids) - 5} were accepted",
    ):
        assert line in str(caught.value)
    assert run.status.missing == tuple(ids[[0, 1, 2, 4, 6]])
    with pytest.warns(UserWarning, match="already accepted with the same loss"):
        assert run.submit(answered(request)).round == 2
    with pytest.raises(rm.InputError, match=r"stale(?s:.*)Nothing was new"):
        run.submit(answered(request))
    before, changed = run.result, answered(request).eval("loss = loss + 1")
    with pytest.raises(rm.InputError, match="already accepted with another loss"):
        run.submit(changed)
    assert run.result == before
    run.submit(changed, replace=True)
    assert run.result.value == pytest.approx(before.value + 1)
    with pytest.raises(rm.InputError, match="not asked for"):
        run.submit(answered(start("other", rng=2).request))


def test_runs_that_are_given_up_are_in_the_result(start):
    run = start(max_cost=4000)
    with pytest.raises(rm.InputError, match="no answers yet"):
        run.give_up()
    while (request := run.request) is not None:
        failing = request["equity"].between(-2.9, -2.4)
        run.submit(answered(request[~failing]))
        late = answered(request[failing])
        run.give_up()
    result = run.result
    assert_covers(result)
    assert result.bias > 0.05
    assert f"{len(run.status.given_up):,} of" in result.warnings[-1]
    assert "the value could be from" in result.warnings[-1]
    run.submit(late)
    assert run.result.bias < 0.02


def test_a_crash_between_rounds_loses_nothing(start, monkeypatch, tmp_path):
    expected, run = finished(start("clean")), start()
    answers = answered(run.request)
    with monkeypatch.context() as patch:
        patch.setattr(rounds, "with_next_round", lambda *arguments: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run.submit(answers)
    assert finished(rm.ExternalRun(tmp_path / "run")) == expected


def test_a_system_that_ignores_its_seeds_or_its_sign_is_suspected(start):
    run = start()
    run.submit(run.request.assign(loss=lambda request: 100 + request["equity"]))
    assert "has not used each run's seed" in run.result.warnings[2]
    assert "sign and unit" in run.result.warnings[3]


@pytest.mark.parametrize(
    ("spoilt", "warning"),
    [
        (lambda losses, request: losses + 0.5, "Round 3's losses differ by"),
        (lambda losses, request: losses.where(request.index % 20 > 0, 0.0), "very same loss 0"),
        (lambda losses, request: losses.where(request.index != 7, 9999.0), "lie far from all"),
        (lambda losses, request: losses + request["run"] % 2 - 0.5, "noise in common"),
    ],
)
def test_answers_that_do_not_fit_the_others_are_pointed_out(start, spoilt, warning):
    run = start(max_cost=8000, rounds=3)
    for _ in range(2):
        run.submit(answered(run.request))
    assert len(run.result.warnings) == 2
    answers = answered(request := run.request)
    run.submit(answers.assign(loss=spoilt(answers["loss"], request)))
    assert any(warning in own for own in run.result.warnings)


def test_a_failed_run_and_a_cut_file_are_not_taken_for_answers(start, write):
    run = start()
    answers = answered(run.request).round(8)
    marked = answers[:20].assign(status=["FAILED"] + ["ok"] * 19)
    with pytest.raises(rm.InputError, match="marked as failed"):
        run.submit(marked)
    with pytest.raises(rm.InputError, match="may be cut short"):
        run.submit(write(answers[20:].to_csv(index=False)[:-8]))
    assert run.status.missing == (answers["run"].iloc[0], answers["run"].iloc[-1])
    assert run.submit(marked[:1], answers.iloc[[0, -1]]).round == 2


@pytest.mark.parametrize("pattern", ["{:06}", "1.{}", "2026123100000{:05}"])
def test_labels_and_codes_go_back_as_they_came(start, write, pattern):
    labels = [pattern.format(number) for number in range(1000)]
    table = pd.DataFrame({"scenario": labels, "fund": "007", "equity": EQUITY[:1000]})
    path = write(table.to_csv(index=False).replace("equity\n", "equity\n-,-,%\n"))
    request = pd.read_csv(start(scenarios=path, ignore="fund").status.request_file, dtype=str)
    equity = table.set_index("scenario").loc[request["scenario"], "equity"]
    assert request["equity"].astype(float).tolist() == pytest.approx(equity.tolist())
    assert set(request["fund"]) == {"007"}


def test_a_suspect_is_valued_again_on_a_multiple_of_the_inner_paths(start):
    run = start(max_cost=6000, inner_paths=3)
    answers, typical = answered(request := run.request), request["equity"].abs().idxmin()
    answers.loc[request["scenario"] == request["scenario"][typical], "loss"] = 9.0
    run.submit(answers)
    assert request["scenario"][typical] in set(run.request["scenario"])
    assert not (run.request["inner_paths"] % 3).any()


def test_weights_and_a_shortfall(start):
    wide = pd.DataFrame({"id": [f"S{n}" for n in range(8000)], "equity": 1.5 * EQUITY})
    wide["weight"] = norm.pdf(1.5 * EQUITY) / norm.pdf(EQUITY)
    run = start(scenarios=wide, weights="weight", measure="expected_shortfall", inner_paths=2)
    assert run.request["scenario"].equals(run.request["id"])
    assert not (run.request["inner_paths"] % 2).any()
    assert_covers(finished(run), norm.pdf(Z) / 0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": SCENARIOS.assign(seed=1)}, "own column 'seed'"),
        ({"scenarios": SCENARIOS.assign(Weight=1)}, "looks like weights"),
        ({"scenarios": SCENARIOS.assign(rate=[1] * 7999 + ["n/a"])}, "'rate' .* first in row 7999"),
        ({"scenarios": EQUITY}, "a DataFrame, or the path"),
        ({"ignore": "equty"}, "Did you mean 'equity'"),
        ({"rounds": 1}, "rounds"),
        ({"inner_paths": 50}, "at least 20,000"),
    ],
)
def test_a_bad_start_is_refused_and_leaves_nothing(start, tmp_path, options, message):
    with pytest.raises(rm.InputError, match=message):
        start(**options)
    assert not list(tmp_path.iterdir())


def test_a_folder_is_never_started_twice_and_damage_is_named(start, tmp_path):
    start()
    with pytest.raises(rm.InputError, match="holds a run already"):
        start()
    state = tmp_path / "run" / "state.json"
    stored = state.read_text()
    for text, message in [
        (stored[:99], "damaged"),
        (stored.replace('"format": 1', '"format": 2'), "format 2"),
    ]:
        state.write_text(text)
        with pytest.raises(rm.InputError, match=message):
            rm.ExternalRun(tmp_path / "run")
    with pytest.raises(rm.InputError, match="no external run"):
        rm.ExternalRun(tmp_path)


def test_a_stored_folder_of_format_1_goes_on(tmp_path):
    run = rm.ExternalRun(shutil.copytree(STORED, tmp_path / "run"))
    assert run.request["run"].equals(pd.read_csv(STORED / "request-2.csv")["run"])
    assert_covers(finished(run), Z)


def test_the_commands(tmp_path, capsys):
    folder, table, answers = (str(tmp_path / name) for name in ("run", "table.csv", "answers.csv"))
    text = SCENARIOS.to_csv(index_label="Scenario ID", sep=";", decimal=",")
    Path(table).write_text(f"Real-world scenarios;\n\n{text}")
    flags = ["--max-cost", "2000", "--rounds", "2", "--seed", "1"]
    assert main(["external", "start", folder, table, *flags]) == 0
    assert "Round 1 of 2" in capsys.readouterr().out
    for number in (1, 2):
        request = pd.read_csv(Path(folder, f"request-{number}.csv"))
        answered(request)[1:].rename(columns={"loss": "PV"}).to_csv(answers, index=False)
        assert main(["external", "next", folder, answers]) == 2
        assert "Name one with --run-column, --loss-column" in capsys.readouterr().err
        assert main(["external", "next", folder, answers, "--loss-column", "PV"]) == 0
        assert f"Missing 1: run {request['run'][0]}." in capsys.readouterr().out
        assert main(["external", "next", folder, "--give-up"]) == 0
        assert "95% interval" in capsys.readouterr().out
    assert main(["external", "status", folder, "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["done"], len(shown["given_up"])) == (True, 2)
    assert abs(shown["result"]["value"] - Z) < 3.5 * shown["result"]["rmse"]
