"""Build a million payoffs without running each one's checks.

A class may set ``_checks_ranges``, by which it says that its checks of its `float` fields are
ranges, each by itself, but for any that it names as ``_interdependent``. Then a few rows prove the
rest: one for each set of values of the other fields, and those at the ends of each range. Any other
class is built row by row.
"""

import dataclasses
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any, get_args

import numpy as np

from riskmlmc.checks import InputError
from riskmlmc.io.tables.sheets import Cells
from riskmlmc.numerics.arrays import distinct_rows

# Building stops after this many bad rows.
MOST_FAILURES = 2000
# So many objects stay in the processor's cache while each field is set.
BLOCK = 512


class Builder:
    """Instances of a class, from a column for some of its arguments and a value for others."""

    def __init__(
        self, kind: Any, count: int, columns: Mapping[str, Cells], fixed: Mapping[str, Any]
    ) -> None:
        self._kind, self._count, self._columns, self._fixed = kind, count, columns, fixed
        self.failures: dict[int, InputError] = {}
        self._is_first = True

    def build(self) -> list[Any]:
        """One for each row. If there are `failures`, the list is of no use."""
        if not vars(self._kind).get("_checks_ranges"):
            return list(map(self._one, range(self._count)))
        fields = dataclasses.fields(self._kind)
        apart = getattr(self._kind, "_interdependent", ())
        floats = (
            f.name for f in fields if float in (f.type, *get_args(f.type)) and f.name not in apart
        )
        ranged = [n for n in floats if n in self._columns and self._columns[n].dtype == np.float64]
        others = [_comparable(own) for name, own in self._columns.items() if name not in ranged]
        firsts, like = distinct_rows([np.zeros(self._count), *others])
        models = list(map(self._one, firsts.tolist()))
        for row in np.flatnonzero(np.array([own is None for own in models])[like]).tolist():
            self._one(row)
        values: dict[str, Iterable[Any]] = {}
        for name in ranged:
            self._try_ends(self._columns[name])
            # Equal numbers share an object.
            distinct, _ = np.unique(own := self._columns[name], return_counts=True)
            is_few = len(distinct) < self._count / 8
            values[name] = (
                distinct.astype(object)[np.searchsorted(distinct, own)]
                if is_few
                else map(float, own)
            )
        if self.failures:
            return []
        for field in (own for own in fields if own.name not in ranged):
            found = [getattr(own, field.name) for own in models]
            if any(own is not field.default for own in found):  # The class has the default.
                values[field.name] = as_objects(found)[like]
        return assembled(self._kind, self._count, values)

    def _try_ends(self, values: Cells) -> None:
        """Build rows from each end of a range inwards, until one is sound."""
        if not (self._one(int(values.argmin())) and self._one(int(values.argmax()))):
            order = np.argsort(values)
            for inwards in (order[:MOST_FAILURES], order[::-1][:MOST_FAILURES]):
                next(filter(None, map(self._one, inwards.tolist())), None)

    def _one(self, row: int) -> Any:
        if len(self.failures) >= MOST_FAILURES:
            return None
        try:
            built = self._kind(**self._fixed, **{n: c.item(row) for n, c in self._columns.items()})
        except InputError as error:
            self.failures[row] = error
            return None
        if self._is_first and vars(self._kind).get("_checks_ranges"):
            # In their checked form the fixed arguments are shared, and quicker to check again.
            self._fixed, self._is_first = {n: getattr(built, n) for n in self._fixed}, False
        return built


def _comparable(column: Cells) -> Cells:
    """Numbers that are equal where the cells are equal floats, or the very same object."""
    if column.dtype != object:
        return column
    seen: dict[float, float] = {}
    cells = (seen.setdefault(own, own) if type(own) is float else own for own in column)
    return np.fromiter(map(id, cells), np.int64)


def as_objects(values: list[Any]) -> Cells:
    """An array of these very objects, even if they are sequences."""
    return np.fromiter(values, object, len(values))


def assembled(kind: type, count: int, fields: Mapping[str, Iterable[Any]]) -> list[Any]:
    """Instances of a frozen dataclass, from values that are known to be in their checked form."""
    things, columns = list[Any](), {name: iter(values) for name, values in fields.items()}
    while len(things) < count:
        block: list[Any] = list(map(object.__new__, repeat(kind, min(BLOCK, count - len(things)))))
        for name, values in columns.items():
            deque(map(object.__setattr__, block, repeat(name), values), 0)
        things += block
    return things
