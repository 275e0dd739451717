"""The decorator of every compiled kernel. numba loads when the first kernel is called, and not before.

The cache of machine code only saves time: whatever goes wrong with it, the kernel is compiled afresh.
Hence numba's private hooks: its `cache=True` runs stale code once a callee changes, and fails on a full disk.
tests/project/test_jit.py shows both, and so will tell when the hooks can go.
"""

import contextlib
import dis
import hashlib
import pickle
from collections.abc import Callable, Iterator
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any


def compiled(function: Any = None, *, reorder: bool = False, inline: bool = False, intrinsic: bool = False) -> Any:
    """Use as @compiled or @compiled(...). Kernels release the GIL, and call each other by bare name.

    `reorder` lets sums be taken in any order, so that they vectorise. An `inline` kernel is written into those
    that call it. An `intrinsic` generates LLVM code, as numba.extending.intrinsic describes.
    """
    if function is None:
        return partial(compiled, reorder=reorder, inline=inline, intrinsic=intrinsic)
    return _Kernel(function, reorder, inline, intrinsic)


class _Kernel:
    def __init__(self, function: FunctionType, reorder: bool, inline: bool, intrinsic: bool) -> None:
        update_wrapper(self, function)
        self._function, self._reorder, self._inline, self._intrinsic = function, reorder, inline, intrinsic

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        import numba.extending

        plain = self._function
        if self._intrinsic:
            return numba.extending.intrinsic(plain)
        # numba must find its own objects under the names of the kernels that this one calls.
        names = plain.__globals__ | {name: kernel.dispatcher for name, kernel in self._callees().items()}
        function = FunctionType(plain.__code__, names, None, plain.__defaults__, plain.__closure__)
        fastmath = {"contract", "reassoc"} if self._reorder else {"contract"}
        # A test for division by zero would keep a loop from vectorising.
        options: Any = {
            "inline": "always" if self._inline else "never",
            "error_model": "numpy" if self._reorder else "python",
        }
        dispatcher: Any = numba.njit(nogil=True, fastmath=fastmath, **options)(function)
        sources = sorted(self._sources())
        with contextlib.suppress(OSError, RuntimeError):  # numba finds no folder to write in
            dispatcher._cache = _cache(function, b"".join(path.read_bytes() for path in sources))
        return dispatcher

    def _callees(self) -> dict[str, "_Kernel"]:
        known, used = self._function.__globals__, _global_names(self._function.__code__)
        return {name: known[name] for name in used if isinstance(known.get(name), _Kernel)}

    def _sources(self) -> set[Path]:
        """The files that the machine code depends on. numba would watch the kernel's own alone."""
        own = {Path(__file__), Path(__file__).with_name("vector_type.py"), Path(self._function.__code__.co_filename)}
        return own.union(*(kernel._sources() for kernel in self._callees().values()))


def _global_names(code: CodeType) -> Iterator[str]:
    """Not `co_names`, which also holds attributes, and one of those may share a kernel's name."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _cache(function: Callable[..., Any], source: bytes) -> Any:
    import numba
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):
        def save_overload(self, signature: Any, result: Any) -> None:
            with contextlib.suppress(OSError):
                super().save_overload(signature, result)

    cache: Any = Cache(function)
    cache._cache_file = _CacheFiles(Path(cache.cache_path), function.__name__, source + numba.__version__.encode())
    return cache


class _CacheFiles:
    """A file for each signature and processor, sealed with a digest.

    numba's own files are numbered in a shared index. Two ranks that compile at once can take the same number,
    and then run each other's code. Here a file that is stale, damaged or half written fails its seal.
    """

    def __init__(self, folder: Path, name: str, source: bytes) -> None:
        self._folder, self._name, self._source = folder, name, source

    def load(self, key: Any) -> Any:
        try:
            seal, _, content = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(content) if seal == self._seal(key, content) else None

    def save(self, key: Any, data: Any) -> None:
        content = pickle.dumps(data)
        try:
            self._path(key).write_bytes(self._seal(key, content) + b"\n" + content)
        except OSError:
            self._path(key).unlink()  # what room there is belongs to the results

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.kernel"

    def _seal(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(self._source + repr(key).encode() + content).hexdigest().encode()
