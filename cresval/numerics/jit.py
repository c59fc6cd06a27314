"""The one way cresval compiles code, and where the compiled code is cached.

Some private parts of numba make kernels faster, or their cache safer. Each is reached through
`_private` and left out where it is missing.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

COMPILING = "compiling with numba; this takes up to a minute, the first time only"

_PACKAGE = Path(__file__).parents[1]
_PLAIN_MODULES_IN_KERNELS = (
    __name__,
    "cresval.formats.limits",
    "cresval.formats.codes",
    "cresval.resampling.metrics.space",
)
_IMPORT = re.compile(r"^from (cresval[\w.]*) import (.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile a loop that releases the GIL.

    Kernels cannot allocate: callers pass every buffer. That drops numba's reference
    counting, whose atomic updates make threads that share an array wait for each other.
    """
    return _compile(function, forceinline=False)


def inline(function: F) -> F:
    """Compile a small helper of kernels that is always inlined."""
    return _compile(function, forceinline=True)


def _compile(function: F, *, forceinline: bool) -> F:
    folder = _cache_folder(function.__module__)
    with _cached_in(folder):
        compiled = numba.njit(
            function,
            cache=bool(folder),
            nogil=True,
            error_model="numpy",
            forceinline=forceinline,
            **_private_options(),
        )
    _compile_once_for_all_constants(compiled)
    _load_without_compiler(compiled)
    if folder:
        _save_under_lock(compiled, folder)
    return cast(F, compiled)


def _private(owner: Any, *path: str) -> Any:
    """The attribute of numba's `owner` at this `path`, or None if this version lacks it."""
    for name in path:
        owner = getattr(owner, name, None)
    return owner


def _private_options() -> dict[str, bool]:
    """No reference counting, and no wrapper for calls from C, which only takes time to compile."""
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    return {
        name: value
        for name, value in wanted.items()
        if _private(numba, "core", "cpu", "CPUTargetOptions", name) is not None
    }


def _compile_once_for_all_constants(dispatcher: Any) -> None:
    """Otherwise a helper is compiled again for every constant that it is called with."""
    if template := _private(dispatcher, "get_call_template"):
        dispatcher.get_call_template = lambda args, keywords: template(
            tuple(map(numba.types.unliteral, args)), keywords
        )


def _load_without_compiler(dispatcher: Any) -> None:
    """Before it loads cached code numba sets up its compiler and imports every installed extension.

    That takes two seconds, and kernels use neither.
    """
    if load := _private(dispatcher, "_cache", "_load_overload"):
        dispatcher._cache.load_overload = load
    if _private(dispatcher, "_compilation_chain_init_hook"):
        dispatcher._compilation_chain_init_hook = lambda: None


def _save_under_lock(dispatcher: Any, folder: str) -> None:
    """Two workers that save different versions of a kernel at once would mix up their files."""
    save = _private(dispatcher, "_cache", "save_overload")
    if save is None:
        return

    def save_alone(*arguments: Any) -> None:
        # A cache that cannot be written, on a full disk say, is no reason to stop.
        with contextlib.suppress(OSError), Path(folder, "lock").open("w") as lock:
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            save(*arguments)

    dispatcher._cache.save_overload = save_alone


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """Our folders are named after the source, so all installs of one version share their code."""

    @classmethod
    def get_suitable_cache_subpath(cls, _source: str) -> str:
        return ""

    def get_source_stamp(self) -> None:
        return None

    def ensure_cache_path(self) -> None:
        """numba would refuse a folder that can only be read."""


@contextlib.contextmanager
def _cached_in(folder: str) -> Iterator[None]:
    """numba reads these settings at decoration, so the user's own functions are unaffected."""
    config = vars(numba.config)
    ours = {"CACHE_DIR": folder, "CACHE_LOCATOR_CLASSES": f"{__name__}._Locator"}
    users = {name: config.get(name) for name in ours}
    config.update(ours)
    try:
        yield
    finally:
        config.update(users)


@functools.cache
def _compiled_sources(module: str) -> dict[str, bytes]:
    """The source of `module` and of all that it imports, as far as kernels can see it."""
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    if module in _PLAIN_MODULES_IN_KERNELS:
        return {module: source}
    if b"cresval.numerics.jit" not in source and b"numba" not in source:
        return {}
    sources = {module: source}
    for package, names in _IMPORT.findall(source.decode()):
        for imported in (package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))):
            sources |= _compiled_sources(imported)
    return sources


@functools.cache
def _cache_folder(module: str) -> str:
    """A folder named after all source that goes into `module`, or "" if there can be none.

    numba alone would miss a change in a helper that lives in another file.
    """
    tools = numba.config.BOUNDSCHECK, numba.__version__, sys.version
    digest = hashlib.sha256(repr(tools).encode())
    for _, source in sorted(_compiled_sources(module).items()):
        digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = [
        Path(numba.config.CACHE_DIR or user_cache) / "cresval",
        Path(tempfile.gettempdir()) / f"cresval-cache-{os.getuid()}",
    ]
    name = f"{module.removeprefix('cresval.')}-{digest.hexdigest()[:16]}"
    # Whoever names a cache vouches for it, so one that was prepared for many jobs serves as it is.
    if numba.config.CACHE_DIR and os.path.isdir(roots[0] / name):  # noqa: PTH112
        return str(roots[0] / name)
    for root in roots:
        folder = root / name
        try:
            root.mkdir(parents=True, exist_ok=True, mode=0o700)
            # Cached code gets run, so a folder that someone else made will not do.
            if root.stat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        except OSError:
            continue
    return ""


def is_compiled(module: str) -> bool:
    """Whether the cache has any kernel of `module`; also true if there can be no cache."""
    folder = _cache_folder(module)
    return not folder or any(Path(folder).glob("*.nbi"))


class _CompileNote(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    noted = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.noted and module.startswith("cresval."):
            self.noted = True
            logging.getLogger("cresval").info(COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNote())
