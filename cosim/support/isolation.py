"""Calling a function in a child process that is kept for the next call.

A process pool does not serve here. One crash fails all of its pending jobs, its workers outlive a
killed parent, and it cannot start inside a Dask worker, which is a daemon process.
"""

import atexit
import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import cloudpickle

_A = TypeVar("_A")
_R = TypeVar("_R")

# One thread each: the processes fill the cores, and sums do not depend on the machine.
_THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Crash(RuntimeError):
    """The child process ended during a call."""


def describe_exit(status: int) -> str:
    """Describe an exit status: a signal on Unix, an exception code on Windows, or a number."""
    if status < 0:
        return f"on signal {-status} ({signal.strsignal(-status)})"
    return f"on the exception 0x{status:X}" if status >= 0xC0000000 else f"with status {status}"


class _Child:
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="cosim-worker-")
        settings = {
            **dict.fromkeys(["TMPDIR", "TMP", "TEMP"], self._scratch),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _THREADS | settings,
            # Ctrl-C is for the parent. Windows ignores the first of these, and has the second.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, message: bytes) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise Crash(
                f"the worker process ended {describe_exit(self._process.wait())}."
            ) from None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, [self._process.stdin, self._process.stdout]):
            with contextlib.suppress(OSError):
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


_children: dict[threading.Thread, _Child] = {}


def call_isolated(function: Callable[[_A], _R], argument: _A) -> _R:
    """Return `function(argument)` from this thread's child process, or raise `Crash`."""
    thread = threading.current_thread()
    child = _children[thread] = _children.get(thread) or _Child()
    try:
        return cast(_R, child.call(cloudpickle.dumps((function, argument))))
    except Crash:
        _children.pop(thread, child).close()
        raise


def stop_own_child() -> None:
    """End this thread's child process, so that its next call gets a fresh one."""
    if child := _children.pop(threading.current_thread(), None):
        child.close()


@atexit.register
def stop_children(thread_prefix: str = "") -> None:
    """End the child processes of the threads whose names start with the prefix."""
    for thread in list(_children):
        if thread.name.startswith(thread_prefix) and (child := _children.pop(thread, None)):
            child.close()


def _serve(scratch: str) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a job prints must not mix with the replies
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:  # the parent is gone
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, argument = pickle.loads(inbox.get())
        pickle.dump(function(argument), replies)
        sys.stdout.flush()
        replies.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
