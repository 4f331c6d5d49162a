"""Compiles kernels for a model, and keeps them on disk.

Each model structure gets a package of its own: the generated `model.py`, beside a copy of `estimator/kernels`. The
algorithms there import sizes and derivatives from `.model`, so numba sees them as constants and inlines them.
"""

import atexit
import functools
import hashlib
import importlib
import importlib.machinery
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType

import filelock
import platformdirs

from estimator.compiler.structure import Structure
from estimator.model import Model

CACHE_VARIABLE = "SHAKEID_CACHE"
KEPT_PACKAGES = 300
LOCK_TIMEOUT = 600.0  # s; longer than any compilation
_KERNELS = Path(__file__).resolve().parents[1] / "kernels"
_SEAL = "checksum"

log = logging.getLogger(__name__)


def load(model: Model, name: str, scheme: str | None = None) -> ModuleType:
    """The module `name` of `estimator/kernels`, compiled for `model`. `model` itself gives the generated module.

    Kernels that sample paths need a `scheme`, one of `estimator.schemes.REFINEMENT`.
    """
    return _load(Structure.of(model, scheme), name)


@functools.cache
def _load(structure: Structure, name: str) -> ModuleType:
    package = f"shakeid_{_digest(repr(structure).encode(), _toolchain())}"
    with _locked_folder(package) as folder:
        if not _intact(folder):
            _write_package(folder, structure)
        before = _checksum(folder)
        if b"@entry" in (folder / f"{name}.py").read_bytes() and not any(folder.rglob(f"{name}.*.nbi")):
            log.info("Compiling the '%s' kernels for this model. This happens once; later runs start at once.", name)
        module = _import(package, folder, name)
        if (after := _checksum(folder)) != before or not (folder / _SEAL).exists():
            (folder / _SEAL).write_text(after, encoding="ascii")
        return module


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


@functools.cache
def _toolchain() -> bytes:
    """All that compiled code depends on, other than the model. Numba adds the processor's features."""
    import numba

    sources = sorted([*_KERNELS.glob("*.py"), *Path(__file__).parent.glob("*.py"), _KERNELS.parent / "flags.py"])
    return b"".join(path.read_bytes() for path in sources) + f"{numba.__version__} {sys.version}".encode()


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
            stack.enter_context(filelock.FileLock(root / f"{package}.lock", timeout=LOCK_TIMEOUT))
            folder = root / package
            if folder.is_file():
                folder.unlink()
            if not folder.exists():
                _prune(root)
                folder.mkdir()
            tempfile.TemporaryFile(dir=folder).close()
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
    folder.mkdir(parents=True, exist_ok=True)
    for path in _KERNELS.glob("*.py"):
        (folder / path.name).write_bytes(path.read_bytes())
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
    try:
        return importlib.import_module(f"{package}.{name}")
    finally:
        numba.config.CACHE_DIR = elsewhere  # type: ignore[attr-defined]
