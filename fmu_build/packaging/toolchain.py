"""Finding a C compiler, and making a shared library with it, for this platform or another."""

import contextlib
import functools
import importlib.util
import logging
import os
import shlex
import shutil
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fmpy

from fmu_build.cache import cached
from fmu_build.errors import BuildError
from fmu_build.packaging.platforms import EXTENSIONS
from fmu_build.packaging.target import ZIG_TARGETS
from fmu_build.process import run_tool, scratch_folder

FMI_HEADERS = Path(fmpy.__file__).parent / "c-code"

_log = logging.getLogger(__name__)
_SLOW_LINK = 15.0  # s

# Without fused multiply-add, results do not depend on which of two builds the compiler fused.
_FLAGS = ["-fno-math-errno", "-ffp-contract=off", "-fvisibility=hidden"]
# Left alone, zig tunes a binary to this processor, and adds checks and symbols for debugging.
_ZIG_FLAGS = ["-mcpu=baseline", "-O2", "-g0", "-s", "-fno-sanitize=undefined"]


def find_c_compiler() -> list[str]:
    """Return the command of a GCC-like compiler: `$CC`, one on PATH, or the ziglang package.

    Outside Linux, ziglang comes before PATH. On Windows that often has a gcc for 32 bits or a clang
    without libraries, and on macOS a `cc` that only offers to install a compiler.
    """
    if chosen := os.environ.get("CC", "").strip():
        command = [chosen] if shutil.which(chosen) else split_command(chosen, os.name == "posix")
        if not (program := shutil.which(command[0])):
            raise BuildError(f'the C compiler "{chosen}", named by CC, was not found.')
        return [os.path.abspath(program), *command[1:]]
    for name in ("cc", "gcc", "clang") if fmpy.system == "linux" or not has_zig() else ():
        if program := shutil.which(name):
            return [os.path.abspath(program)]
    if has_zig():
        # Under emulation, this Python needs a library for another processor than zig sees.
        return _zig(None if fmpy.system == "linux" else fmpy.platform_tuple)
    raise BuildError(
        "no C compiler was found. Install gcc or clang, name one in CC, or run: pip install ziglang"
    )


def has_zig() -> bool:
    """Whether the ziglang package, which compiles for every platform, is installed."""
    return bool(importlib.util.find_spec("ziglang"))


def _zig(platform: str | None) -> list[str]:
    target = ["-target", ZIG_TARGETS[platform]] if platform in ZIG_TARGETS else []
    return [sys.executable, "-m", "ziglang", "cc", *_ZIG_FLAGS, *target]


def split_command(text: str, posix: bool) -> list[str]:
    """Split a command into words. On Windows, a backslash is part of a path."""
    try:
        words = shlex.split(text, posix=posix)
    except ValueError as error:
        raise BuildError(f"CC cannot be read as a command: {error}.") from None
    return words if posix else [word.strip('"') for word in words]


def link_library(
    folder: Path,
    sources: Mapping[str, Sequence[str]],
    platform: str | None = None,
    object_keys: Mapping[str, str] | None = None,
) -> bytes:
    """Compile C files in `folder`, each with its own extra flags, into one shared library.

    With a `platform`, such as `x86_64-windows`, ziglang compiles for that one. The object of a file
    in `object_keys` is cached; its value there must change with all that the file reads.
    """
    compiler = _zig(platform) if platform else find_c_compiler()
    system = (platform or fmpy.platform_tuple).partition("-")[2]
    flags = _FLAGS if system == "windows" else [*_FLAGS, "-fPIC"]

    def call(*arguments: str) -> None:
        status, output = run_tool([*compiler, *arguments], folder)
        if status:
            raise BuildError(f"the C compiler ({shlex.join(compiler)}) failed:\n{output[-4000:]}")

    with scratch_folder("fmu-objects-") as scratch:
        objects = {name: str(Path(scratch, f"{k}.o")) for k, name in enumerate(sources)}

        def compile_one(name: str) -> None:
            source = os.path.join(os.curdir, name)
            arguments = [*flags, *sources[name], "-I.", f"-I{FMI_HEADERS}", "-c", source]

            def make() -> bytes:
                call(*arguments, "-o", objects[name])
                return Path(objects[name]).read_bytes()

            if object_keys and name in object_keys:
                key = [
                    *compiler,
                    _version(*compiler),
                    fmpy.__version__,
                    *arguments,
                    object_keys[name],
                ]
                Path(objects[name]).write_bytes(cached("object", key, make))
            else:
                make()

        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            list(pool.map(compile_one, sources))
        finally:
            pool.shutdown(cancel_futures=True)
        library = Path(scratch, f"library{EXTENSIONS[system]}")
        # A library for macOS would otherwise hold the path of the scratch folder as its name.
        naming = [f"-Wl,-install_name,@rpath/{library.name}"] if system == "darwin" else []
        with _explained_wait(system) if "ziglang" in compiler else contextlib.nullcontext():
            call("-shared", *naming, "-o", str(library), *objects.values(), "-lm")
        return library.read_bytes()


@functools.cache
def _version(*compiler: str) -> str:
    return f"{fmpy.platform_tuple} {run_tool([*compiler, '--version'])[1]}"


@contextlib.contextmanager
def _explained_wait(system: str) -> Iterator[None]:
    text = f"ziglang is building its C library for {system}, once. That can take some minutes."
    timer = threading.Timer(_SLOW_LINK, _log.info, [text])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
