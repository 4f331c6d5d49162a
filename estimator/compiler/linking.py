"""Two variants of `kernel` that keep a large filter quick to compile. They matter from some tens of states."""

from typing import Any

from numba import njit

from estimator.compiler.vectors import _OPTIONS, Function


def _compiled(function: Function, **options: Any) -> Function:
    return njit(**options, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """A kernel that may stay a function of its own. LLVM's time grows much faster than a function's length."""
    return _compiled(function, no_cpython_wrapper=True)


def spliced(function: Function) -> Function:
    """An outer step that is pasted into its caller. Every level of calls optimises all the code below it again."""
    return _compiled(function, inline="always")
