"""Numba compilation with a cache that is safe to share, and threads to run the kernels on."""

import functools
import hashlib
import os
import re
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.types import unliteral
from numba.cpython.unsafe import numbers
from numba.extending import overload, register_jitable

from direct3g.helper_compiler import HELPER_COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Everything but "no NaN" and "no infinity", so that guards against those stay in the code.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"error_model": "numpy", "fastmath": FAST_MATH, "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {
    "no_cpython_wrapper": True,
    "_nrt": False,
    "pipeline_class": HELPER_COMPILER,
}
_IMPORT = re.compile(r"^from direct3g\.([\w.]+) import", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the machine code for later processes."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if dispatcher is not function:  # They are the same under NUMBA_DISABLE_JIT.
        dispatcher._cache = _SharedCache(function)
    return dispatcher


def helper(function: Function, inline: bool = False) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    dispatcher = numba.njit(forceinline=inline, **_HELPER_OPTIONS)(function)
    if dispatcher is not function:
        # Numba would compile it again for each constant that it is called with.
        template_for = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, named: template_for(
            tuple(map(unliteral, args)), named
        )
    return dispatcher


def inlined(function: Function) -> Function:
    """Compile a small helper that is always inlined into its caller."""
    return helper(function, inline=True)


def shared(function: Function) -> Function:
    """Mark a small helper that CPU kernels, CUDA kernels and plain Python can all call."""
    on_cpu = _HELPER_OPTIONS | {"forceinline": True}
    overload(function, on_cpu, strict=False, target="cpu")(lambda *_, **__: function)
    return register_jitable(forceinline=True, error_model="numpy")(function)


def _trailing_zeros(bits: int) -> int:
    return int(bits & -bits).bit_length() - 1


trailing_zeros: Any = _trailing_zeros if numba.config.DISABLE_JIT else numbers.trailing_zeros
"""The place of an integer's lowest set bit, which is one instruction in a kernel."""


def thread_map(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map` on threads, in order, taking only a few items ahead so that chunks stream."""
    if threads <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def spans(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` items."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@functools.cache
def cache_folder() -> Path:
    """A writable folder outside the installation, which may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(os.environ.get("DIRECT3G_CACHE") or Path(home, "direct3g"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="direct3g-"))
    return folder


class _SharedCache(FunctionCache):
    """Numba's cache, with three fixes.

    Numba notices edits to a kernel's own file only, so the folder is named after all the source
    that the file imports. Numba also rewrites its index without a lock, so saving takes one here.
    And before it loads a kernel it imports its whole compiler, of which only the runtime is needed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        folder = cache_folder() / _source_digest(Path(function.__code__.co_filename))
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = usual
        self._lock_path = folder / "lock"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with FileLock(self._lock_path):
            super().save_overload(sig, data)


@functools.cache
def _source_digest(module: Path) -> str:
    package = Path(__file__).parent
    sources: dict[Path, str] = {}
    waiting = [module]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            names = _IMPORT.findall(sources[path])
            waiting += [package / f"{name.replace('.', '/')}.py" for name in names]
    return hashlib.sha256("".join(sorted(sources.values())).encode()).hexdigest()[:16]
