"""Writing files so that a kill or a full disk leaves either the old result or the new one.

All files are first written to a hidden folder. Renaming that folder commits them. They are then
moved into place, which needs no space, and which the next reader or writer finishes if need be.
"""

import contextlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import filelock

from cosim.support.interrupts import deferred_interrupt
from pycontrol import InputError

Content = bytes | Callable[[BinaryIO], object]

SUMMARY = "summary.json"  # removed first and written last, so it marks a complete folder
_STAGING, _PENDING, _LOCK = ".cosim-staging", ".cosim-pending", ".cosim-lock"
_PAUSES = (0.02, 0.1, 0.3, 0.6)  # s between the tries to move a file


@contextlib.contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Turn a failure to write into a message that names the place and the cause."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: cannot be written: {error.strerror or error}.") from error


def require_folder(folder: Path) -> None:
    """Fail now, and not after a long run, if files cannot be made in `folder`."""
    with writing_to(folder):
        existing = next(filter(Path.exists, [folder, *folder.absolute().parents]), None)
        if existing is None:
            raise InputError(f"{folder}: cannot be written: there is no drive {folder.anchor}.")
        if not existing.is_dir():
            raise InputError(f"{folder}: cannot be written: {existing} is a file, not a folder.")
        if self_removing := getattr(os, "O_TEMPORARY", 0):
            # On Windows, tempfile takes a refusal for a name in use, and goes on trying others.
            os.close(os.open(existing / uuid.uuid4().hex, os.O_CREAT | self_removing))
        else:
            tempfile.TemporaryFile(dir=existing).close()


def write_files(folder: Path, files: Mapping[str, Content]) -> None:
    """Put all of `files` into `folder`, or none of them."""
    require_folder(folder)
    staging = folder / _STAGING
    with writing_to(folder), _locked(folder):
        _move_into_place(folder)
        shutil.rmtree(staging, ignore_errors=True)
        try:
            for name, content in files.items():
                if (folder / name).is_dir():
                    raise InputError(f"{folder / name}: cannot be written: it is a folder.")
                (staging / name).parent.mkdir(parents=True, exist_ok=True)
                with (staging / name).open("wb") as file:
                    file.write(content) if isinstance(content, bytes) else content(file)
                    file.flush()
                    os.fsync(file.fileno())
            with deferred_interrupt():
                _with_retries(staging.rename, folder / _PENDING)
                _move_into_place(folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def recover(folder: Path) -> None:
    """Finish a write that was killed after its commit."""
    if (folder / _PENDING).is_dir():
        with writing_to(folder), _locked(folder):
            _move_into_place(folder)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(folder / _LOCK):
            yield
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()


def _move_into_place(folder: Path) -> None:
    pending = folder / _PENDING
    if not pending.is_dir():
        return
    files = sorted(filter(Path.is_file, pending.rglob("*")), key=lambda f: f.name == SUMMARY)
    target = folder / SUMMARY
    try:
        if (pending / SUMMARY).exists():
            _with_retries(target.unlink, True)
        for file in files:
            target = folder / file.relative_to(pending)
            target.parent.mkdir(parents=True, exist_ok=True)
            _with_retries(file.replace, target)
    except PermissionError as error:
        raise InputError(
            f"{target}: cannot be replaced: {error.strerror}. If another program has it open, "
            f"close it there. The new files that are not yet in place are kept in {pending}."
        ) from error
    _with_retries(shutil.rmtree, pending)


def _with_retries(change: Callable[..., object], *arguments: object) -> None:
    """Call `change`, and try again after a pause if permission is denied.

    Windows cannot move or remove an open file, and virus scanners briefly open each new one.
    """
    for pause in _PAUSES:
        try:
            change(*arguments)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    change(*arguments)
