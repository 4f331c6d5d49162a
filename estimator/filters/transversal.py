"""The transversal filters, which linearise about estimates that are still unknown, and use no Jacobian to do it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from estimator.errors import ModelError
from estimator.estimates import Estimate
from estimator.filters.gaussian import GaussianFilter
from estimator.tuning.compiled_filter import CompiledFilter

if TYPE_CHECKING:
    from estimator.kernels.gaussian.transversal import TransversalMemory

MOST_ITERATIONS = 100
HIGHEST_ORDER = 4  # the kernel's LONGEST_BLOCK
EVEN_SPLIT = 0.5


def _memory(kalman: CompiledFilter) -> "TransversalMemory":
    return cast("TransversalMemory", kalman.s)


class TransversalFilter(GaussianFilter):
    kernels = "transversal"

    @dataclass(frozen=True)
    class Options(GaussianFilter.Options):
        matrix: Literal["differences", "factorised"] = "differences"  # how B is found
        split: float | None = None  # of a factorised term such as k·x, the share that goes to the state's column
        iterations: int = 10  # the most for one step
        tolerance: float = 0.01  # a step has converged once no estimate moves by more than this many sd

        def __post_init__(self) -> None:
            if self.split is not None and self.matrix != "factorised":
                raise ModelError("'split' belongs to 'matrix: factorised'. Add that, or remove 'split'.", ("split",))
            if self.split is not None and not 0 <= self.split <= 1:
                raise ModelError("'split' is a share. Give a number from 0 to 1.", ("split",))
            if not 2 <= self.iterations <= MOST_ITERATIONS:
                raise ModelError(f"give from 2 to {MOST_ITERATIONS} iterations.", ("iterations",))
            if not 0 < self.tolerance <= 1:
                raise ModelError("'tolerance' is in sd. Give a number above 0, and up to 1.", ("tolerance",))

    options: Options

    def _compile(self) -> CompiledFilter:
        options, factorised = self.options, self.options.matrix == "factorised"
        if factorised:
            self._check_origin()
        kalman = super()._compile()
        s = _memory(kalman)
        s.factorised, s.split = factorised, EVEN_SPLIT if options.split is None else options.split
        s.most_rounds, s.tolerance = options.iterations, options.tolerance
        np.fill_diagonal(s.unit, 1.0)
        return kalman

    def _check_origin(self) -> None:
        """The factorisation's secants start where every parameter is zero."""
        numeric = self.numeric
        if not np.isfinite(numeric.call("slope", numeric.nx, np.zeros(numeric.code.N))).all():
            raise ModelError(
                "'matrix: factorised' needs a model that is finite when its parameters are zero, so no unknown may be"
                " a mass or another divisor. Use 'matrix: differences'.",
                ("filters", type(self).__name__.lower(), "matrix"),
            )

    def _qualified(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        """A factorised B is not how errors really spread, so the covariance that it carries may be far too small."""
        if self.options.matrix != "factorised":
            return estimates
        return {name: replace(found, sd_is_lower_bound=True) for name, found in estimates.items()}

    @property
    def states(self) -> dict[str, Estimate]:
        return self._qualified(super().states)

    @property
    def parameters(self) -> dict[str, Estimate]:
        return self._qualified(super().parameters)

    @property
    def diagnostics(self) -> dict[str, float]:
        s = _memory(self.tracker.kalman)
        return super().diagnostics | {
            "iterations": float(s.rounds / max(s.solved, 1)),
            "unconverged": float(self.coordinator.unconverged.count),
        }


class Ltl(TransversalFilter):
    """B is constant over a step, and taken at the estimate that ends it."""

    def _compile(self) -> CompiledFilter:
        kalman = super()._compile()
        s = _memory(kalman)
        s.block, s.frozen = 1, True
        return kalman


class Mtrl(TransversalFilter):
    """B follows a polynomial through the estimates of `order` samples, which are solved for together."""

    @dataclass(frozen=True)
    class Options(TransversalFilter.Options):
        order: int = 2

        def __post_init__(self) -> None:
            super().__post_init__()
            if not 1 <= self.order <= HIGHEST_ORDER:
                raise ModelError(f"give an order from 1 to {HIGHEST_ORDER}.", ("order",))

    options: Options

    def _compile(self) -> CompiledFilter:
        kalman = super()._compile()
        _memory(kalman).block = self.options.order
        return kalman
