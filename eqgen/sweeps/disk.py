"""Replace a file in one step, so that a kill or a full disk leaves the old one or the new one."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, content: bytes, like: Path) -> None:
    """The new file gets the owner, group and permissions of `like`, if that exists."""
    draft = path.with_name(f".{path.name}.draft")
    draft.unlink(missing_ok=True)  # left by a kill
    try:
        with draft.open("xb") as file:
            copy_access(like, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def copy_access(source: Path, target: Path) -> None:
    """As far as the user and the file system may: only root can give a file away."""
    if sys.platform != "win32":
        with suppress(OSError):
            status = source.stat()
            os.chown(target, -1, status.st_gid)
            os.chown(target, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(source, target)  # on Linux, with the access control list


def _sync_folder(folder: Path) -> None:
    """So that a power cut cannot undo the replacement, yet keep the journal's removal."""
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
