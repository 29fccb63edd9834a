"""Output files: checked before the work starts, and replaced whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from rankmin.errors import InputError


def check_destination(path: Path, suffixes: Collection[str]) -> None:
    """Refuse a path that cannot be written, or whose extension names no known format."""
    with _explained(path):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file in it")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"cannot write {path}: end its name in one of {', '.join(suffixes)}")
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: the folder {folder} does not exist")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only, or not an ordinary file")
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft with the same name, which takes the place of `path` if the block completes."""
    target = Path(os.path.realpath(path))
    with _explained(path), tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
