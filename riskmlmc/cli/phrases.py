"""Objects written on a command line: a class's name, and then ``argument=value`` words."""

import json
from collections.abc import Iterable
from typing import Any

from riskmlmc.checks import InputError
from riskmlmc.io import catalogue

Phrase = tuple[str, dict[str, Any]]
WORDS = {"none": None, "null": None, "true": True, "false": False}


def _value(text: str) -> Any:
    """A number, a list in brackets or with commas, one of `WORDS`, or else the text itself."""
    if text.casefold() in WORDS:
        return WORDS[text.casefold()]
    if "," in text and not text.startswith("["):
        return [_value(item) for item in text.split(",") if item]
    for read in (json.loads, float):
        try:
            return read(text)
        except ValueError:
            pass
    return text


def phrases(words: Iterable[str]) -> list[Phrase]:
    """Each name, with the arguments that follow it."""
    found: list[Phrase] = []
    for word in words:
        key, equals, text = word.partition("=")
        key = key.replace("-", "_")
        if not equals:
            found.append((word, {}))
        elif not found:
            raise InputError(f"{word} must follow the name of a class")
        elif key in found[-1][1]:
            raise InputError(f"{found[-1][0]} has {key} twice", key)
        else:
            found[-1][1][key] = _value(text)
    return found


def build(base: type, phrase: Phrase) -> Any:
    """An instance of the named subclass."""
    return catalogue.build(catalogue.named(base, phrase[0], base.__name__.lower()), phrase[1])


def choice(base: type, text: str | None) -> Any:
    """What one flag's text describes, if the flag was given."""
    if text is None:
        return None
    found = phrases(text.split())
    if len(found) != 1:
        raise InputError(f"--{base.__name__.lower()} takes one name and its arguments: {text!r}")
    return build(base, found[0])
