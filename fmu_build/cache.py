"""A disk cache of build products, keyed by content."""

import contextlib
import dataclasses
import functools
import hashlib
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import filelock
import platformdirs

_log = logging.getLogger(__name__)
_DIGEST_SIZE = hashlib.sha256().digest_size


@dataclasses.dataclass(frozen=True)
class Unkept:
    """A build product that must not be cached, because it depends on more than its key."""

    content: bytes


def digest(parts: Iterable[str | bytes]) -> str:
    """Hash a sequence item by item, so that ["ab", "c"] and ["a", "bc"] differ."""
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()


@functools.cache
def source_digest(package: Path) -> str:
    """Hash the code in a folder, so that an edit or an upgrade invalidates its cached products."""
    files = sorted(path for path in package.rglob("*") if path.suffix in {".py", ".c", ".h"})
    return digest(path.read_bytes() for path in files)


def cached(
    kind: str,
    key: Iterable[str | bytes],
    make: Callable[[], bytes | Unkept],
    *,
    keep: int | None = None,
) -> bytes:
    """Return what `make` returns, from disk if it has been made for this key before.

    The folder is `$COSIM_CACHE`, or else the user's cache folder. An entry carries a checksum
    and appears by a rename, so a damaged or unfinished one is made again. Processes that want
    the same entry wait for the first. A cache that cannot be written is bypassed. With `keep`,
    only so many of the newest entries of this kind stay.
    """
    folder = _folder()
    entry = folder / f"{digest(key)}.{kind}"
    if (content := _read(entry)) is not None:
        return content
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(f"{entry}.lock"))
        except OSError as error:
            _warn_once(folder, error.strerror)
        else:
            if (content := _read(entry)) is not None:
                return content
            if isinstance(made := make(), Unkept):
                return made.content
            _write(entry, made)
            if keep:
                _prune(folder, kind, keep)
            return made
    return made.content if isinstance(made := make(), Unkept) else made


def kept_file(content: bytes, suffix: str) -> Path | None:
    """Return a file in the cache that holds exactly `content`, or None if it cannot be written."""
    file = _folder().absolute() / f"{digest([content])}{suffix}"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(f"{file}.lock"):
            if not (file.is_file() and file.read_bytes() == content):
                partial = file.with_name(f"{file.name}.partial")
                partial.write_bytes(content)
                partial.replace(file)
    except OSError:
        return None
    return file


def _prune(folder: Path, kind: str, keep: int) -> None:
    with contextlib.suppress(OSError):  # another process may be at the same work
        for old in sorted(folder.glob(f"*.{kind}"), key=lambda file: file.stat().st_mtime)[:-keep]:
            old.unlink()
            Path(f"{old}.lock").unlink(missing_ok=True)


def _folder() -> Path:
    return Path(os.environ.get("COSIM_CACHE") or platformdirs.user_cache_dir("microgrid-cosim"))


def _read(entry: Path) -> bytes | None:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(entry: Path, content: bytes) -> None:
    partial = entry.with_name(f"{entry.name}.partial")
    try:
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(entry)
    except OSError as error:
        _warn_once(entry.parent, error.strerror)
        with contextlib.suppress(OSError):
            partial.unlink()


@functools.cache
def _warn_once(folder: Path, reason: str | None) -> None:
    _log.warning(
        "the cache %s cannot be written (%s), so builds are not kept. "
        "Set COSIM_CACHE to another folder.",
        folder,
        reason,
    )
