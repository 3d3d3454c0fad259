"""Read the Society of Actuaries' XML format for rate tables."""

import re
from xml.etree.ElementTree import Element, ParseError

from riskmlmc.checks import InputError
from riskmlmc.io.sheets import Row, Sheet

DECLARATION = re.compile(r"^\s*<\?xml[^>]*\?>")


def _children(element: Element, *path: str) -> list[Element]:
    return element.findall("/".join("{*}" + tag for tag in path))


def rates_by_age(source: str, text: str) -> Sheet:
    """The file's one table by age alone: an aggregate table, or a select table's ultimate part."""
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
    for factor in _children(tables[0], "MetaData", "ScalingFactor"):
        if (factor.text or "").strip() not in ("", "0"):
            raise InputError(f"{source}: ScalingFactor must be 0, not {factor.text!r}")
    for axis in _children(tables[0], "MetaData", "AxisDef", "ScaleType"):
        if "age" not in (axis.text or "").casefold():
            raise InputError(f"{source}: the table is by {axis.text!r}, not by age")
    rows: list[Row] = [(0, ["age", "qx"])]
    for number, value in enumerate(_children(tables[0], "Values", "Axis", "Y"), 1):
        rows.append((number, [value.get("t", "").strip(), (value.text or "").strip()]))
    return Sheet(source, rows, ",")
