"""Where compiled kernels are kept between runs.

numba notices a change only in a kernel's own file, though it compiles in the kernels and constants of other
files. So each file gets a folder that is named after its source and all the source that it imports.
"""

import functools
import getpass
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from bedside((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_REFERENCE = re.compile(r'"bedside((?:\.\w+)+):(\w+)"')  # as the table of alarm kinds names its rules


@functools.cache
def folder_for(source: Path) -> Path | None:
    """None if nothing can be written anywhere. Deletes what was compiled from other versions of `source`."""
    if (root := _root()) is None or not source.is_file():
        return None
    versions = root / f"{source.stem}-{_digest(bytes(source))}"
    folder = versions / _digest(b"".join(_text(file) for file in sorted(_with_imports(source))))
    for stale in set(versions.glob("*")) - {folder}:
        shutil.rmtree(stale, ignore_errors=True)
    return folder


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


@functools.cache
def _text(file: Path) -> bytes:
    return file.read_bytes()


def _with_imports(source: Path) -> set[Path]:
    found, waiting = {source}, [source]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@functools.cache
def _imports(file: Path) -> frozenset[Path]:
    """The files of this package that `file` takes names from."""
    candidates = set()
    text = _text(file).decode()
    for module, names in _IMPORT.findall(text) + _REFERENCE.findall(text):
        path = _PACKAGE.joinpath(*module.split("."))
        candidates |= {path.with_suffix(".py"), path / "__init__.py"}
        candidates |= {path / f"{name}.py" for name in re.findall(r"\w+", names) if path.is_dir()}
    return frozenset(filter(Path.is_file, candidates))


@functools.cache
def _root() -> Path | None:
    for folder in _places():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "bedside")
    yield _PACKAGE / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bedside")
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir(), f"bedside-kernels-{user}")
        folder.mkdir(0o700, exist_ok=True)
        # The cache is code that will be run, so a folder that another user could fill will not do.
        status = folder.lstat()
        if os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o077):
            yield folder
