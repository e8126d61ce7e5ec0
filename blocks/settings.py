"""The global settings on which a run depends, carried from the caller to its workers."""

import contextlib
import functools
import os
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

import control as ct
import numpy as np


def with_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, under the present defaults of python-control and error state of NumPy."""
    # A handler that the modes "call" and "log" need stays with the caller.
    errors: Any = {kind: mode for kind, mode in np.geterr().items() if mode not in ("call", "log")}
    return functools.partial(_call, function, _process(), dict(ct.config.defaults), errors)


def _call(function: Any, home: Any, defaults: dict[str, Any], errors: Any, *arguments: Any) -> Any:
    # Threads of the caller's process share its defaults already.
    lent = contextlib.nullcontext() if _process() == home else _defaults(defaults)
    with lent, np.errstate(**errors):
        return function(*arguments)


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


_lock = threading.Lock()
_running: list[dict[str, Any]] = []  # for each run under way here, the worker's own defaults


@contextlib.contextmanager
def _defaults(wanted: dict[str, Any]) -> Iterator[None]:
    """Lend a worker the defaults. The last of its threads to finish puts its own back."""
    defaults = ct.config.defaults.data
    with _lock:
        _running.append(_running[0] if _running else dict(defaults))
        defaults.update(wanted)
    try:
        yield
    finally:
        with _lock:
            own = _running.pop()
            if not _running:
                defaults.clear()
                defaults.update(own)
