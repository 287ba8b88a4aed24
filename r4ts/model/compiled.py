"""Compiling the few loops that go from row to row, and keeping their machine code on disk.

numba's own cache does not serve. It notices a change only to a function's own file, although constants from
other files are compiled in, and it loads a damaged file, which can crash the interpreter.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

from r4ts import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# Divide by zero as numpy does, and leave out what only slows compiling: C callbacks and reference counts.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
CHECKSUM_BYTES = sha256().digest_size
CACHE_SUFFIXES = (".jit", ".nbi", ".nbc")  # ours, and those of numba's own cache


def compiled(function: Function) -> Function:
    """Compile at the first call, and keep the code on disk where that is possible.

    Write plain loops over arrays that the caller has made: each numpy function, and each new layout of an
    argument, adds to a user's first run.
    """
    dispatcher = numba.njit(**OPTIONS)(function)
    with suppress(Exception):  # no folder can be written, or the sources cannot be read
        dispatcher._cache = CodeCache(function)
    return cast(Function, dispatcher)


def compiled_step(function: Function) -> Function:
    """For a function that compiled ones call. Its code is kept as a part of theirs."""
    return register_jitable(**OPTIONS)(function)


class CodeCache(FunctionCache):
    """One file for each signature of a function, in the folder that numba chooses: a checksum, then the code.

    Whatever is wrong with a file, the function is compiled again and the file replaced. That includes a file
    that another process is still writing, so no lock is needed.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self.function_name = f"{function.__module__}.{function.__qualname__}"
        self.version = code_digest()  # now, since an upgrade may replace the sources before a call

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None to have it compiled.

        Unlike numba's own cache, it does not start the compiler, which takes a third of a second. Code
        without reference counts needs nothing of that.
        """
        with suppress(Exception):
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            code = stored[CHECKSUM_BYTES:]
            if stored[:CHECKSUM_BYTES] == _checksum(path, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store a compiled function, in place of its old file and of all code of other versions."""
        with suppress(Exception):
            path = self._path(sig, data.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            for other in path.parent.iterdir():
                outdated = other.suffix in CACHE_SUFFIXES and not other.name.startswith(self.version)
                if outdated or other == path:
                    with suppress(OSError):
                        other.unlink()
            code = dumps(self._impl.reduce(data))  # type: ignore[no-untyped-call]
            path.write_bytes(_checksum(path, code) + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        variant = repr((self.function_name, signature, processor, sys.implementation.cache_tag))
        return Path(self.cache_path, f"{self.version}-{sha256(variant.encode()).hexdigest()[:16]}.jit")


def _checksum(path: Path, code: bytes) -> bytes:
    return sha256(path.name.encode() + code).digest()


@cache
def code_digest() -> str:
    """A digest of numba's version, and of this package's with every source file that it has."""
    sources = sorted(Path(__file__).parents[1].rglob("[!.]*.py"))  # editors' lock files begin with a dot
    digest = sha256(f"{numba.__version__} {__version__}".encode())
    for source in sources:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
