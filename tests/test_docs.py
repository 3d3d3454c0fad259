import inspect
import math
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
import typing
from functools import cached_property
from pathlib import Path

import pytest
from scipy.stats import norm

import riskmlmc as rm
from riskmlmc import extending
from tests.helpers import assert_right
from tests.priced import ASIAN, CALL, MARKET, call_value

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(module, name) for module in (rm, extending) for name in module.__all__}


def example(name):
    return runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))


def members(kind):
    """Each public method and property of a class, with its nearest docstring and where that is."""
    found = {}
    for base in reversed(kind.__mro__):
        for name, value in vars(base).items() if base.__module__.startswith("riskmlmc.") else ():
            routine = isinstance(value, classmethod | staticmethod | property | cached_property)
            if name.startswith("_") or not (routine or inspect.isfunction(value)):
                continue
            if value.__doc__ or name not in found:
                found[name] = f"{base.__module__}.{base.__name__}.{name}", value.__doc__ or ""
    return {name: own for name, own in found.items() if ":meta private:" not in own[1]}


def entries(text, *headings):
    """The names that have a description in these sections of a numpydoc docstring."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(text), flags=re.MULTILINE)
    bodies = (body for head, body in zip(parts[::2], parts[1::2], strict=True) if head in headings)
    lines = re.findall(r"^(\S.*)\n +\S", "\n".join(bodies), re.MULTILINE)
    return {name.strip("* ") for line in lines for name in line.split(" : ")[0].split(",")}


def parameters(thing):
    if typing.is_typeddict(thing):
        return set(thing.__annotations__)
    if inspect.isclass(thing):
        thing = thing.__init__
    own = inspect.isfunction(thing) or inspect.ismethod(thing)
    names = inspect.signature(thing).parameters if own else ()
    return {name for name in names if name != "self" and not name.startswith("_")}


def docstring_of_constant(name):
    """The string that follows a constant's assignment."""
    source = "\n".join(path.read_text() for path in ROOT.glob("riskmlmc/**/*.py"))
    found = re.search(rf'^{name} = .*\n"""(.+)', source, re.MULTILINE)
    return found[1] if found else ""


def gaps(name):
    """What the docstrings of a public name and of its members leave out, and where."""
    thing = PUBLIC[name]
    if not callable(thing):
        if not (thing.__doc__ if inspect.ismodule(thing) else docstring_of_constant(name)):
            yield name, "a docstring"
        return
    place, text = f"{thing.__module__}.{thing.__name__}", thing.__doc__ or ""
    # A dataclass that has no docstring is given its signature as one.
    documented = [(thing, place, "" if text.startswith(f"{thing.__name__}(") else text)]
    if inspect.isclass(thing):
        documented += [(getattr(thing, member), *own) for member, own in members(thing).items()]
    elif thing.__annotations__["return"] is not None and not entries(text, "Returns"):
        yield place, "Returns"
    for own, place, text in documented:
        if not text:
            yield place, "a docstring"
        for missing in sorted(parameters(own) - entries(text, "Parameters", "Attributes")):
            yield place, f"the parameter {missing}"
        for stale in sorted(entries(text, "Parameters") - parameters(own)):
            yield place, f"a parameter for the entry {stale}"


def assert_every_member_is_on_its_page(site):
    for name in re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.rst").read_text(), re.MULTILINE):
        (path,) = site.glob(f"api/riskmlmc*.{name}.html")
        page, thing = path.read_text(encoding="utf-8"), PUBLIC[name]
        for member, (_, text) in members(thing).items() if inspect.isclass(thing) else ():
            in_full = f'id="{path.stem}.{member}"' in page
            linked = re.search(rf'href="riskmlmc[\w.]+\.html#[\w.]+\.{member}"', page)
            assert in_full or linked or not text, f"{name}'s page lacks {member}"
        if inspect.isclass(thing) and issubclass(thing, rm.Estimator):
            assert f'id="{path.stem}.estimate"' in page, f"{name}'s page lacks estimate"


def test_the_readmes_examples_give_the_values_that_it_states():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    for block, exact in zip(blocks, (ASIAN, 232.32), strict=True):
        exec(block, scope := {})
        assert_right(scope["result"], exact)


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs" / "api.rst").read_text(), re.MULTILINE)
    assert set(rm.__all__) <= set(listed)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_with_its_members_and_parameters(name):
    assert [f"{place} lacks {what}" for place, what in gaps(name)] == []


def test_the_method_page_names_functions_that_exist():
    text = (ROOT / "docs" / "method.md").read_text()
    names = set(re.findall(r"`((?:risk|estimators)\.\w+\.[\w.]+)`", text))
    assert len(names) > 20
    assert all(callable(pkgutil.resolve_name(f"riskmlmc.{name}")) for name in names)


def test_the_page_on_few_paths_names_functions_that_exist():
    text = (ROOT / "docs" / "few_paths.md").read_text()
    names = set(re.findall(r"`((?:few_paths|proxy)\.\w+\.[\w.]+)`", text))
    assert len(names) > 8
    assert all(callable(pkgutil.resolve_name(f"riskmlmc.risk.{name}")) for name in names)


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
    # The site's own theme is slow to write, for the sidebar on each page.
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "-Dhtml_theme=basic", "docs", "site"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    plotted = {path.name[9:11] for path in tmp_path.glob("site/_images/sphx_glr_*_001.png")}
    assert plotted == {path.name[:2] for path in ROOT.glob("tutorials/*.py")}
    assert_every_member_is_on_its_page(tmp_path / "site")
