"""The arguments that a row takes from its product, and those that a file spells in its own way."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskmlmc import checks
from riskmlmc.checks import InputError
from riskmlmc.io import catalogue
from riskmlmc.io.policies.columns import LABELS, Figure, Layout, default_names
from riskmlmc.io.tables.headers import key_of
from riskmlmc.io.tables.sheets import text_of
from riskmlmc.io.tables.table import Table
from riskmlmc.io.tables.vocabulary import PRODUCTS
from riskmlmc.numerics.arrays import Flags
from riskmlmc.payoffs.life.expenses import expenses_check

# Terms that stand for whole life: in a cell, and as an argument in a file that cannot say None.
WHOLE_LIFE_CODES, FOR_LIFE = (999, 9999), "life"
PREMIUM_TYPES = {"single": "single", "regular": "regular", "level": "regular"}
ORIGINAL_TERMS = "original_term", "original_premium_term"
OF_ANY_CLASS = {"contract", "quantity", "premium_type", *LABELS, *ORIGINAL_TERMS}


def checked_defaults(name: str, values: Any, more: Collection[str] = ()) -> dict[str, Any]:
    """A check for arguments that rows may leave out. What all those rows share is built once."""
    given = dict(checks.instance_of(Mapping)(name, {} if values is None else values))
    catalogue.refuse_unknown(given, [*default_names(), *more])
    given |= {own: checks.years(own, given[own]) for own in more if own in given}
    if "premium_type" in given:
        own = checks.one_of(*PREMIUM_TYPES)("premium_type", str(given["premium_type"]).casefold())
        given["premium_type"] = PREMIUM_TYPES[own]
    if "expenses" in given:
        given["expenses"] = expenses_check("expenses", given["expenses"])
    return with_whole_life(given)


def with_whole_life(values: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with None for a term of ``"life"``."""
    is_life = isinstance(values.get("term"), str) and values["term"].casefold() == FOR_LIFE
    return values | {"term": None} if is_life else values


class Products:
    """Defaults by a label, in a column of the table."""

    def __init__(self, given: Any, defaults: dict[str, Any]) -> None:
        self.defaults, self._each, self._keys = defaults, {}, dict[str | None, set[str]]()
        for label, own in checks.instance_of(Mapping)("products", given or {}).items():
            try:
                self._each[_key(label)] = (
                    str(label),
                    defaults | checked_defaults("a product", own, ORIGINAL_TERMS),
                )
                self._keys[str(label)] = set(own)
            except InputError as error:
                raise InputError(f"products[{label!r}]: {error}", "products") from None
        if len(self._each) < len(given or {}):
            raise InputError("products has a name twice", "products")

    def __bool__(self) -> bool:
        return bool(self._each)

    def values_of(self, name: str) -> list[Any]:
        """What the defaults and the products give for an argument."""
        return [own[name] for own in (self.defaults, *self._all) if name in own]

    @property
    def names(self) -> set[str]:
        """The arguments that any of them gives."""
        return set(self.defaults).union(*self._all)

    @property
    def _all(self) -> list[dict[str, Any]]:
        return [own for _, own in self._each.values()]

    def column(self, table: Table, by: str | None) -> int | None:
        """That of the labels."""
        if not self or by is not None:
            return table.column(by, "product_by") if self else None
        found = [n for n, own in enumerate(table.headers) if own.key in PRODUCTS]
        return table.one_of(found, "product", "product_by")

    def rows(self, layout: Layout) -> Iterator[tuple[Flags, str | None, dict[str, Any]]]:
        """The live rows of each product, its name, and its defaults."""
        table, number = layout.table, layout.get("product")
        if number is None:
            yield table.live, None, self.defaults
            return
        column, known = table.columns[number], [name for name, _ in self._each.values()]
        column.refuse_errors()
        table.use(number, "chooses the product")
        places = {key: place for place, key in enumerate(self._each)}
        place_of = column.spread([places.get(_key(text_of(own)), -1) for own in column.distinct])

        def problem(row: int) -> str:
            return (
                f"products has no {column.text(row)!r}. {checks.suggest(column.text(row), known)}"
            )

        table.fault(place_of < 0, number, problem)
        for place, (name, own) in enumerate(self._each.values()):
            if (rows := table.live & (place_of == place)).any():
                yield rows, name, own

    def add_original_terms(self, layout: Layout, figures: dict[str, Figure]) -> None:
        """Give each row its product's terms at issue, unless it has its own."""
        for name in (own for own in ORIGINAL_TERMS if own in self.names):
            values = np.full(len(layout.table.live), np.nan)
            for rows, _, own in self.rows(layout):
                values[rows] = own.get(name, np.nan)
            stated = figures.get(name) or Figure(
                values, np.zeros(len(values), bool), layout["product"]
            )
            values = np.where(stated.filled, stated.values, values)
            figures[name] = replace(stated, values=values, filled=~np.isnan(values))

    def refuse_foreign_keys(self, product: str | None, kinds: Collection[type]) -> None:
        """A product's own argument that none of its rows' classes takes would be lost."""
        taken = {name for kind in kinds for name in catalogue.parameters(catalogue.maker(kind))}
        for name in sorted(self._keys.get(product, set()) - taken - OF_ANY_CLASS) if kinds else ():
            classes = " or ".join(own.__name__ for own in kinds)
            raise InputError(f"products[{product!r}]: {classes} has no {name}", "products")


def _key(label: object) -> str:
    return " ".join(str(label).casefold().split())


def contracts_named(table: Table, others: list[Any], known: Mapping[str, str]) -> set[str]:
    """The keys of the classes that a table's rows, or these `others`, name."""
    columns = zip(table.columns, table.headers, strict=True)
    own = (column for column, header in columns if known.get(header.key) == "contract")
    texts = (text for column in own for text in column.texts_in(table.live)[:100])
    return {key_of(str(name)) for name in (*texts, *others)}
