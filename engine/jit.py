"""The one place that configures numba."""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.runtime import rtsys

from .errors import logger
from .kernel_cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])

#: Wrap an index in this to spare the test for negative values, which stops loops from vectorising.
unsigned: Any = numba.uintp
f32: Any = numba.float32
i8: Any = numba.int8
i16: Any = numba.int16
i32: Any = numba.int32

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # No reference counts and no C wrappers. These two switches are private, but save about a fifth of the compiling.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_setting_folder = threading.Lock()


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the code on disk where possible.

    A kernel holds no GIL and cannot allocate, so callers pass in every buffer. One that a search loads must not use
    numpy's reductions, such as `sum` and `argmax`: numba then imports SciPy with it, which adds a sixth to a query.
    With ``NUMBA_BOUNDSCHECK=1`` the cache is bypassed, because numba would load the unchecked code from it.
    """
    return _compiled(function, _OPTIONS)


def brief_kernel(function: F) -> F:
    """A `kernel` that takes microseconds. It keeps the GIL, because handing that to another thread costs more."""
    return _compiled(function, _OPTIONS | {"nogil": False})


def _compiled(function: F, options: dict[str, Any]) -> F:
    if numba.config.BOUNDSCHECK:
        return numba.njit(**options)(function)
    folder = kernel_folder()
    if folder is None:
        _notice.message = "compiling, with nowhere to keep the result; set NUMBA_CACHE_DIR to do it only once"
        return numba.njit(**options)(function)
    with _setting_folder:  # numba reads the folder while it decorates. Other libraries keep the user's setting.
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled = numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_folder
    with suppress(AttributeError):  # If numba's private names change, loading is merely slower.
        _load_quickly(compiled._cache)
    return compiled


def inner(function: F) -> F:
    """A kernel that only other kernels call. It has no entry from Python, which would double its time to compile."""
    return _callee(function, inline=False)


def inlined(function: F) -> F:
    """An `inner` kernel whose code goes into every caller, because a call would cost as much as its work."""
    return _callee(function, inline=True)


def _callee(function: F, *, inline: bool) -> F:
    compiled = numba.njit(no_cpython_wrapper=True, forceinline=inline, **_OPTIONS)(function)
    # numba would compile it again for every constant that it is passed, although LLVM propagates constants anyway.
    for_arguments = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: for_arguments(
        tuple(map(numba.types.unliteral, arguments)), named
    )
    return compiled


def _load_quickly(cache: Any) -> None:
    """Load cached code without first importing all that numba needs to compile, which takes most of a second.

    Our kernels count no references, so even numba's runtime is compiled only for one that names it.
    """
    rebuild = cache._impl.rebuild
    load_overload = cache._load_overload
    guard = cache._guard_against_spurious_io_errors

    def load(signature: Any, context: Any) -> Any:
        with guard():
            return load_overload(signature, context)

    def link(context: Any, stored: Any) -> Any:
        if b"NRT_" in pickle.dumps(stored[0]):
            rtsys.initialize(context)
        return rebuild(context, stored)

    cache.load_overload = load
    cache._impl.rebuild = link


class _CompileNotice(event.Listener):
    """Says once why a first run is slow."""

    message = "compiling for this CPU; the code is kept for later runs"
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            logger.info(self.message)

    def on_end(self, ended: Any) -> None:
        """Nothing to add when a kernel is ready."""


_notice = _CompileNotice()
event.register("numba:compile", _notice)
