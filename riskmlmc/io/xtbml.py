"""Read the Society of Actuaries' XML format for rate tables."""

import re
from itertools import takewhile
from xml.etree.ElementTree import Element, ParseError

from riskmlmc.checks import InputError
from riskmlmc.io.sheets import Row, Sheet

DECLARATION = re.compile(r"^\s*<\?xml[^>]*\?>")


def _children(element: Element, *path: str) -> list[Element]:
    return element.findall("/".join("{*}" + tag for tag in path))


def read_rates(source: str, text: str) -> tuple[Sheet, dict[int, list[float]]]:
    """The file's one table by age alone, and its select rates by age at selection, if any."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    try:
        # The text is decoded already, so the encoding that it declares no more applies.
        root = fromstring(DECLARATION.sub("", text))
    except DefusedXmlException:
        raise InputError(f"{source}: XML that defines entities is not accepted") from None
    except ParseError as error:
        raise InputError(f"{source}: the XML is damaged: {error}") from None
    tables = [t for t in _children(root, "Table") if _children(t, "Values", "Axis", "Y")]
    if len(tables) != 1:
        raise InputError(f"{source}: expected one XTbML table by age alone, found {len(tables)}")
    for factor in _children(root, "Table", "MetaData", "ScalingFactor"):
        if (factor.text or "").strip() not in ("", "0"):
            raise InputError(f"{source}: ScalingFactor must be 0, not {factor.text!r}")
    for axis in _children(tables[0], "MetaData", "AxisDef", "ScaleType"):
        if "age" not in (axis.text or "").casefold():
            raise InputError(f"{source}: the table is by {axis.text!r}, not by age")
    rows: list[Row] = [(0, ["age", "qx"])]
    for number, value in enumerate(_children(tables[0], "Values", "Axis", "Y"), 1):
        rows.append((number, [value.get("t", "").strip(), (value.text or "").strip()]))
    return Sheet(source, rows, ","), _select_rates(source, root)


def _select_rates(source: str, root: Element) -> dict[int, list[float]]:
    select: dict[int, list[float]] = {}
    for axis in _children(root, "Table", "Values", "Axis"):
        cells = {y.get("t", ""): (y.text or "").strip() for y in _children(axis, "Axis", "Y")}
        try:
            # A row ends early where its lives would pass the table's last age.
            rates = [
                float(text) for text in takewhile(bool, (cells[t] for t in sorted(cells, key=int)))
            ]
            select |= {int(axis.get("t", "")): rates} if rates else {}
        except ValueError as error:
            raise InputError(f"{source}: select rates of age {axis.get('t')}: {error}") from None
    return select
