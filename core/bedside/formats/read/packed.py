"""A WFDB record in a zip file, which is how Bedside exports one."""

import shutil
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

from bedside.errors import InputError
from bedside.formats.read.source import explained


def unpacked_bytes(file: Path) -> int | None:
    """None unless it is a zip file with a WFDB header in it."""
    if not zipfile.is_zipfile(file):
        return None
    with explained(f"{file} is a damaged zip file"), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    return sum(m.file_size for m in members) if any(m.filename.endswith(".hea") for m in members) else None


def unpack(file: Path, size: int) -> Path:
    """Into a new temporary folder, which the caller removes. Folders within the file are flattened."""
    if size > shutil.disk_usage(tempfile.gettempdir()).free / 2:
        raise InputError(f"{file} would fill the temporary folder; unpack it elsewhere")
    folder = Path(tempfile.mkdtemp(prefix="bedside-"))
    try:
        with explained(f"{file} cannot be unpacked"), zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                member.filename = PurePosixPath(member.filename).name if not member.is_dir() else "."
                if not member.filename.startswith("."):
                    archive.extract(member, folder)
    except BaseException:
        shutil.rmtree(folder)
        raise
    return folder
