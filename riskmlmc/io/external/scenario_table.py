"""A user's table of scenarios: its labels, its risk factors, and any weights."""

import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from riskmlmc import checks, labels
from riskmlmc.checks import InputError
from riskmlmc.io.tables.headers import key_of
from riskmlmc.numerics.arrays import Floats
from riskmlmc.risk.losses.base import Scenarios
from riskmlmc.risk.losses.table import table_shares

if TYPE_CHECKING:
    import pandas as pd

# A request's own columns, beside ``scenario``.
RESERVED = ("run", "inner_paths", "seed")
# The first of these that a table has labels its scenarios.
LABEL_KEYS = (
    *("scenario", "scenarioid", "scenariono", "scenarionumber", "scenarioname", "szenario"),
    *("scen", "id", "simulation", "sim", "trial", "path", "unnamed0", ""),
)
PLAIN_INTEGER, PADDED_CODE = re.compile(r"0|-?[1-9]\d{0,14}"), re.compile(r"0\d+")
WEIGHT_KEYS = ("weight", "weights", "probability", "prob")
# The fits' time grows as the square of the factors.
MOST_FACTORS = 300


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """Its columns hold numbers or text, and go into a request as they are.

    Attributes
    ----------
    factors
        The columns that the proxy takes.
    shares
        The rows' probabilities.
    """

    labels: NDArray[Any]
    columns: dict[str, NDArray[Any]]
    factors: tuple[str, ...]
    shares: Floats

    @classmethod
    def of(cls, frame: "pd.DataFrame", weights: Any, ignore: Collection[str]) -> "ScenarioTable":
        """From a user's DataFrame. `weights` is a column's name, or a number for each row."""
        names = [str(name) for name in frame.columns]
        _require_usable(names, [*ignore, *[weights] * isinstance(weights, str)])
        columns = {name: _plain(frame.iloc[:, n], ignore) for n, name in enumerate(names)}
        if isinstance(weights, str):
            ignore, weights = [*ignore, weights], columns[weights]
        elif weights is not None:
            weights = labels.in_order("weights", weights, list(frame.index), "scenarios")
        for name in (own for own in names if key_of(own) in WEIGHT_KEYS and own not in ignore):
            advice = f"Give weights={name!r} if they are, and else ignore=[{name!r}]"
            raise InputError(
                f"the scenarios' column {name!r} looks like weights. {advice}", "weights"
            )
        label = _label_column(columns)
        row_labels = (
            _plain(frame.index, [str(frame.index.name or "")]) if label is None else columns[label]
        )
        columns.pop("scenario", None)
        numeric = (name for name, own in columns.items() if own.dtype.kind != "U")
        factors = tuple(name for name in numeric if name != label and name not in ignore)
        _require_factors(columns, factors, len(frame))
        for name in sorted(columns.keys() - {*factors, *ignore, label}):
            warnings.warn(
                f"the scenarios' column {name!r} is text, so requests have it and the proxy does "
                "not. If the loss depends on it, code it as numbers. Else give it in ignore=",
                stacklevel=3,
            )
        return cls(row_labels, columns, factors, table_shares(weights, len(frame)))

    def scenarios(self) -> Scenarios:
        """All the rows. A scenario's `rows` is its place in the table."""
        features = np.column_stack([self.columns[name] for name in self.factors]).astype(np.float64)
        places = np.arange(len(features), dtype=np.float64)
        return Scenarios(places, features, np.zeros(len(places)), self.shares)

    def packed(self) -> bytes:
        """As a NumPy archive, which holds no pickle."""
        file, names = io.BytesIO(), np.array(list(self.columns))
        np.savez(
            file, self.labels, self.shares, names, np.array(self.factors), *self.columns.values()
        )
        return file.getvalue()

    @classmethod
    def unpacked(cls, content: bytes) -> "ScenarioTable":
        """The inverse of `packed`."""
        with np.load(io.BytesIO(content)) as archive:
            arrays = [archive[f"arr_{n}"] for n in range(len(archive.files))]
        row_labels, shares, names, factors, *columns = arrays
        return cls(
            row_labels,
            dict(zip(names.tolist(), columns, strict=True)),
            tuple(factors.tolist()),
            shares,
        )


def must_stay_text(name: str, cells: NDArray[Any], ignore: Collection[str]) -> bool:
    """Whether a column holds labels or codes, which a trip through numbers would change."""
    texts = [own for own in cells.tolist() if isinstance(own, str)]
    if key_of(name) in LABEL_KEYS or name in ignore:
        return not all(map(PLAIN_INTEGER.fullmatch, texts))
    return any(map(PADDED_CODE.fullmatch, texts))


def whole_if_all_are(numbers: Floats) -> NDArray[Any]:
    """As integers, if that loses nothing, so that a request has no 1.0 for a 1."""
    is_whole = (abs(numbers) < 2**53).all() and not (numbers % 1).any()
    return numbers.astype(np.int64) if is_whole else numbers


def _plain(column: Any, ignore: Collection[str]) -> NDArray[Any]:
    """Whole numbers, floats with NaN for a gap, or else text."""
    import pandas as pd

    values = np.asarray(column)
    if values.dtype.kind in "iubf":
        return values
    texts = np.array([str(own) for own in column])
    if values.dtype.kind == "O":
        numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
        is_numeric = 2 * (~np.isnan(numbers)).sum() > pd.notna(values).sum()
        if is_numeric and not must_stay_text(str(column.name or ""), values, ignore):
            return whole_if_all_are(numbers)
    return texts


def _require_usable(names: list[str], named: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the scenarios have two columns named {name!r}", "scenarios")
        if name in RESERVED:
            raise InputError(
                f"a request has its own column {name!r}. Rename the scenarios'", "scenarios"
            )
    for name in (own for own in named if own not in names):
        raise InputError(f"the scenarios have no column {name!r}. {checks.suggest(name, names)}")


def _label_column(columns: dict[str, NDArray[Any]]) -> str | None:
    if "scenario" in columns:
        return "scenario"
    named = (name for key in LABEL_KEYS for name in columns if key_of(name) == key)
    could_be = (name for name in named if columns[name].dtype.kind in "iuU")
    return next((n for n in could_be if len(np.unique(columns[n])) == len(columns[n])), None)


def _require_factors(columns: dict[str, NDArray[Any]], factors: tuple[str, ...], size: int) -> None:
    if size < 2 or not 0 < len(factors) <= MOST_FACTORS:
        wanted = f"2 or more rows, and from 1 to {MOST_FACTORS} columns of numbers beside ignore="
        raise InputError(
            f"the scenarios need {wanted}. They have {size:,} and {len(factors)}", "scenarios"
        )
    for name in factors:
        if len(bad := np.flatnonzero(~np.isfinite(columns[name]))):
            where = f"in {len(bad):,} rows, first in row {bad[0]} (counting from 0)"
            raise InputError(
                f"the scenarios' column {name!r} is not a finite number {where}", "scenarios"
            )
