"""Read a TOML file that describes an SCR run."""

import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from riskmlmc import checks
from riskmlmc.backends.cpu.pool import CPU
from riskmlmc.checks import InputError
from riskmlmc.estimators.run import Run
from riskmlmc.io import catalogue
from riskmlmc.io.curves import read_curve
from riskmlmc.io.files import PathLike, decode, read_bytes
from riskmlmc.io.life_tables import read_life_table
from riskmlmc.io.policies import read_policies
from riskmlmc.market.curve import Curve
from riskmlmc.market.life_table import LifeTable
from riskmlmc.models.base import Model
from riskmlmc.payoffs.base import Payoff
from riskmlmc.risk.methods import check_method
from riskmlmc.risk.nested_risk import NestedRisk, RiskOptions
from riskmlmc.risk.portfolio import Portfolio, Position

T = TypeVar("T")
Section = dict[str, Any]

FORMAT_VERSION = 1
SECTIONS = ["format", "run", "curve", "life_table", "market", "premia", "policies", "positions"]
RUN_KEYS = ["rel_rmse", "rmse", "seed", "max_cost", "max_seconds", "threads", "method", "focus"]
DEFAULT_REL_RMSE = 0.005


@dataclass(frozen=True)
class RunFile:
    """A problem, and the options to run it with: ``run.risk.scr(**run.options)``."""

    risk: NestedRisk
    options: RiskOptions


def read_run_file(path: PathLike) -> RunFile:
    """Read a run file and every file that it names. Their paths start from its folder."""
    return _Reader(Path(path)).read()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._document = tomllib.loads(decode(path, read_bytes(path)))
        except tomllib.TOMLDecodeError as error:
            hint = (
                " Write a Windows path with / or in single quotes."
                if "\\" in str(error) or "hex" in str(error)
                else ""
            )
            raise InputError(f"{path}: this is not valid TOML: {error}.{hint}") from None

    def read(self) -> RunFile:
        with self._inside(""):
            version = checks.whole(1)("format", self._document.get("format", FORMAT_VERSION))
            if version > FORMAT_VERSION:
                raise InputError(f"format {version} needs a newer release of riskmlmc")
            catalogue.refuse_unknown(self._document, SECTIONS)
            if "market" not in self._document:
                raise InputError("there is no [market] section")
        options = self._section("run", _options) or _options({})
        self._curve = self._section("curve", self._read_curve)
        self._life_table = self._section("life_table", lambda s: self._file(read_life_table, s))
        model = self._section("market", self._model)
        assert model is not None
        real_world = self._section("premia", lambda s: catalogue.build(model.with_premia, s))
        positions = [
            *self._sections("policies", self._policies),
            *self._sections("positions", self._position),
        ]
        with self._inside(""):
            if not positions:
                raise InputError("there is no [[policies]] or [[positions]] section")
            return RunFile(NestedRisk(Portfolio(positions), model, real_world), options)

    @contextmanager
    def _inside(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            separator = "\n" if "\n" in str(error) else " "
            raise InputError(f"{self._path}{place}:{separator}{error}", error.argument) from None

    def _section(self, name: str, read: Callable[[Section], T]) -> T | None:
        if name not in self._document:
            return None
        with self._inside(f", [{name}]"):
            if not isinstance(self._document[name], dict):
                raise InputError(f"this must be one section, headed [{name}]")
            return read(dict(self._document[name]))

    def _sections(self, name: str, read: Callable[[Section], T]) -> Iterator[T]:
        sections = self._document.get(name, [])
        for number, section in enumerate(sections if isinstance(sections, list) else [sections], 1):
            with self._inside(f", [[{name}]] number {number}"):
                if not isinstance(section, dict):
                    raise InputError(f"this must be a section, headed [[{name}]]")
                value = read(dict(section))
            yield value

    def _file(self, reader: Callable[..., T], section: Section, **fixed: object) -> T:
        options = [name for name in catalogue.parameters(reader) if name not in ("path", *fixed)]
        catalogue.refuse_unknown(section, ["file", *options])
        name = checks.instance_of(str)("file", section.pop("file", None)).replace("\\", "/")
        return reader(self._path.parent / Path(name).expanduser(), **section, **fixed)

    def _read_curve(self, section: Section) -> Curve:
        if "rate" in section:
            return catalogue.build(Curve.flat, section)
        return self._file(read_curve, section)

    def _model(self, section: Section) -> Model:
        kind = catalogue.named(Model, section.pop("model", "HullWhiteEquity"), "model")
        if ("curve" in catalogue.parameters(kind)) != (self._curve is not None):
            need = "needs a [curve] section" if self._curve is None else "does not use [curve]"
            raise InputError(f"{kind.__name__} {need}")
        model: Model = catalogue.build(
            kind, section | ({"curve": self._curve} if self._curve else {})
        )
        return model

    def _policies(self, section: Section) -> Payoff:
        return self._file(read_policies, section, life_table=self._life_table)

    def _position(self, section: Section) -> Payoff:
        kind = catalogue.named(Payoff, section.pop("contract", ""), "contract")
        quantity = section.pop("quantity", 1.0)
        table: LifeTable | None = self._life_table
        if "life_table" in catalogue.parameters(kind):
            section.setdefault("life_table", table)
        return Position(catalogue.build(kind, section), quantity)


def _options(section: Section) -> RiskOptions:
    catalogue.refuse_unknown(section, RUN_KEYS)
    options = RiskOptions(
        rmse=section.get("rmse"),
        rel_rmse=section.get("rel_rmse", None if "rmse" in section else DEFAULT_REL_RMSE),
        rng=checks.optional(checks.whole(0))("seed", section.get("seed")),
        backend=CPU(section.get("threads")),
        max_cost=section.get("max_cost"),
        max_seconds=section.get("max_seconds"),
    )
    Run(options, lambda progress: None)  # Checks the values while their place is still known.
    method, focus = check_method(section.get("method", "ml2r"), section.get("focus"))
    return options | RiskOptions(method=method, focus=focus if "focus" in section else None)
