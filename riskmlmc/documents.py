"""JSON files that say what they are, in which format, and whether they are whole."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from riskmlmc.atomic import PathLike, write_whole
from riskmlmc.checks import InputError

T = TypeVar("T")


class Unreadable(Exception):
    """A file is not the document that was expected. The message follows the file's name."""


def checksum(content: Any) -> str:
    """The digest of some JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Document:
    """A kind of file, such as "riskmlmc checkpoint", and the version of its format."""

    kind: str
    version: int

    def write(self, path: PathLike, content: Any) -> None:
        """Replace a file whole, or not at all."""
        header = {"kind": self.kind, "format": self.version, "sha256": checksum(content)}
        write_whole(path, json.dumps(header | {"content": content}).encode() + b"\n")

    def content(self, text: bytes) -> Any:
        """What was written, given a file's bytes."""
        noun = self.kind.removeprefix("riskmlmc ")
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise Unreadable(f"is damaged, or is not a {noun}") from None
        if not isinstance(document, dict) or document.get("kind") != self.kind:
            raise Unreadable(f"is not a {noun}")
        if (found := document.get("format")) != self.version:
            raise Unreadable(f"has format {found!r}, and this release reads {self.version}")
        if document.get("sha256") != checksum(document.get("content")):
            raise Unreadable("is damaged: its checksum is wrong")
        return document["content"]

    def read(self, path: PathLike, build: Callable[[Any], T]) -> T:
        """What `build` makes of a file's content. Any fault is an `InputError` that names it."""
        try:
            return build(self.content(Path(path).read_bytes()))
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None
        except Unreadable as fault:
            raise InputError(f"{path} {fault}") from None
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from None
