"""Compiles kernels for a model, and keeps them on disk.

Each model structure gets a package of its own: the generated `model.py`, beside a copy of `estimator/kernels`. The
algorithms there import sizes and derivatives from `..model`, so numba sees them as constants and inlines them.
"""

import atexit
import functools
import gc
import hashlib
import importlib
import importlib.machinery
import importlib.util
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

import filelock
import platformdirs

from estimator.compiler.structure import Structure
from estimator.cores import usable_cores
from estimator.models.description import Model
from estimator.scratch import check_writable

CACHE_VARIABLE = "SHAKEID_CACHE"
KEPT_PACKAGES = 300
LOCK_TIMEOUT = 600.0  # s; longer than any compilation
_KERNELS = Path(__file__).resolve().parents[1] / "kernels"
_SEAL = "checksum"

log = logging.getLogger(__name__)
_expected: ContextVar[tuple[Structure | None, tuple[str, ...]]] = ContextVar("expected", default=(None, ()))


def load(model: Model, name: str, scheme: str | None = None) -> ModuleType:
    """The module `name` under `estimator/kernels`, compiled for `model`. The name "model" gives the generated one.

    Kernels that sample paths need a `scheme`, one of `estimator.models.schemes.REFINEMENT`.
    """
    return _load(Structure.of(model, scheme), name)


@contextmanager
def compiling_beside(model: Model, names: Iterable[str]) -> Iterator[None]:
    """Whenever this model's kernels must be compiled in here, spare cores compile those `names` at the same time."""
    token = _expected.set((Structure.of(model, None), tuple(names)))
    try:
        yield
    finally:
        _expected.reset(token)


@functools.cache
def _load(structure: Structure, name: str) -> ModuleType:
    package = f"shakeid_{_digest(repr(structure).encode(), _toolchain())}"
    with _locked_folder(package) as folder:
        if not _intact(folder):
            _write_package(folder, structure)
        before = _checksum(folder)
        others = []
        if _must_compile(folder, name):
            log.info("Compiling the '%s' kernels for this model. This happens once; later runs start at once.", name)
            expected, names = _expected.get()
            others = [other for other in names if expected == structure and other != name]
        with _other_processes(package, folder, [other for other in others if _must_compile(folder, other)]):
            module = _import(package, folder, name)
        if (after := _checksum(folder)) != before or not (folder / _SEAL).exists():
            (folder / _SEAL).write_text(after, encoding="ascii")
        return module


def _source(folder: Path, name: str) -> Path:
    (path,) = folder.rglob(f"{name}.py")
    return path


def _must_compile(folder: Path, name: str) -> bool:
    return b"@entry" in _source(folder, name).read_bytes() and not any(folder.rglob(f"{name}.*.nbi"))


@contextmanager
def _other_processes(package: str, folder: Path, names: list[str]) -> Iterator[None]:
    """They work under this process's lock. Whatever they fail to compile is compiled here, when it is wanted."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    processes = []
    try:
        with suppress(OSError):
            for name in names[: usable_cores() - 1]:
                command = [sys.executable, "-P", "-m", __name__, package, str(folder), name, str(os.getpid())]
                processes.append(subprocess.Popen(command, env=environment, **silent))
        yield
        for process in processes:
            process.wait()
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


@functools.cache
def _toolchain() -> bytes:
    """All that compiled code depends on, other than the model. Numba adds the processor's features."""
    import numba

    from estimator.compiler.vectors import TILE

    sources = sorted([*_KERNELS.rglob("*.py"), *Path(__file__).parent.glob("*.py")])
    return b"".join(path.read_bytes() for path in sources) + f"{numba.__version__} {sys.version} {TILE}".encode()


@functools.cache
def _private_root() -> Path:
    root = Path(tempfile.mkdtemp(prefix="shakeid-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    log.info(
        "The kernel cache cannot be written, so kernels compile on every run. Set %s to mend that.", CACHE_VARIABLE
    )
    return root


@contextmanager
def _locked_folder(package: str) -> Iterator[Path]:
    """The package's folder, held against other processes; a private one if the user's cache cannot be used."""
    root = Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_path("shakeid", appauthor=False))
    with ExitStack() as stack:
        try:
            root.mkdir(parents=True, exist_ok=True)
            check_writable(root)  # on Windows, the lock would take a refusal for another process's hold
            stack.enter_context(filelock.FileLock(root / f"{package}.lock", timeout=LOCK_TIMEOUT))
            folder = root / package
            if folder.is_file():
                folder.unlink()
            if not folder.exists():
                _prune(root)
                folder.mkdir()
            check_writable(folder)
            os.utime(folder)
        except OSError:
            folder = _private_root() / package
        yield folder


def _prune(root: Path) -> None:
    """Forget the packages that have gone unused for longest."""
    folders = sorted((path for path in root.glob("shakeid_*") if path.is_dir()), key=lambda path: path.stat().st_mtime)
    for folder in folders[:-KEPT_PACKAGES]:
        shutil.rmtree(folder, ignore_errors=True)
        folder.with_suffix(".lock").unlink(missing_ok=True)


def _checksum(folder: Path) -> str:
    return _digest(*(path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file() and path.name != _SEAL))


def _intact(folder: Path) -> bool:
    """Damaged machine code would crash the process that loads it, so every byte is checked first."""
    try:
        return (folder / _SEAL).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _write_package(folder: Path, structure: Structure) -> None:
    from estimator.compiler.generate import model_source

    source = model_source(structure)
    shutil.rmtree(folder, ignore_errors=True)
    for path in _KERNELS.rglob("*.py"):  # not copytree, which would keep a read-only installation's permissions
        copy = folder / path.relative_to(_KERNELS)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(path.read_bytes())
    (folder / "model.py").write_text(source, encoding="utf-8")


def _import(package: str, folder: Path, name: str) -> ModuleType:
    import numba

    if package not in sys.modules:
        spec = importlib.machinery.ModuleSpec(package, None, is_package=True)
        sys.modules[package] = importlib.util.module_from_spec(spec)
    sys.modules[package].__path__ = [str(folder)]
    importlib.invalidate_caches()
    # NUMBA_CACHE_DIR would put the machine code out of the checksum's sight.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""  # type: ignore[attr-defined]
    collecting = gc.isenabled()
    gc.disable()  # numba makes millions of objects, and searching them for garbage took a fifth of its time
    try:
        parts = _source(folder, name).relative_to(folder).with_suffix("").parts
        return importlib.import_module(".".join([package, *parts]))
    finally:
        if collecting:
            gc.enable()
        numba.config.CACHE_DIR = elsewhere  # type: ignore[attr-defined]


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end us, and its lock on the folder goes with it."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
    os._exit(1)


if __name__ == "__main__":
    gc.disable()
    threading.Thread(target=_end_with, args=(int(sys.argv[4]),), daemon=True).start()
    _import(sys.argv[1], Path(sys.argv[2]), sys.argv[3])
    os._exit(0)  # the parent is waiting, and there is nothing to tidy
