"""Write a file whole or not at all."""

import contextlib
import os
import secrets
from pathlib import Path

from riskmlmc.checks import InputError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> None:
    """Refuse, before a long run, a file that could not be written after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder, and a file's name is needed")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"{path}: its folder does not exist or cannot be written to")


def make_folder(path: PathLike) -> None:
    """Make a folder and its parents, unless it exists."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None


def write_whole(path: PathLike, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves what was there."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
