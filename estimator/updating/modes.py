"""A structure's modes, and how sure they are."""

from itertools import pairwise

import numpy as np
from scipy import linalg

from estimator.estimates import Array, Mode
from estimator.updating.structure import Structure

MAX_MODES = 30
_BASIS = 60  # the undamped modes in which the damped ones are sought


def modes_of(structure: Structure, theta: Array, covariance: Array) -> list[Mode]:
    """The lowest modes that oscillate. A structure without mass has none."""
    K, M, C = structure.matrices(theta)
    # Solving for 1/ω² lets motions without mass drop out.
    flexibility, shapes = linalg.eigh(M, K, subset_by_index=(max(0, structure.size - _BASIS), structure.size - 1))
    kept = flexibility > 1e-12 * flexibility[-1]
    if not kept.any():
        return []
    basis, omega = shapes[:, kept] / np.sqrt(flexibility[kept]), np.diag(flexibility[kept] ** -0.5)
    poles, vectors = np.linalg.eig(np.block([[0 * omega, omega], [-omega, -basis.T @ C @ basis]]))
    lowest = [i for i in np.argsort(abs(poles)) if poles[i].imag > 0][:MAX_MODES]
    slopes, modes = structure.slopes(theta), []
    for s, psi in zip(poles[lowest], (basis @ vectors[len(omega) :, lowest]).T, strict=True):
        # Differentiating ψᵀ(K + s²M + sC)ψ = 0 gives each unknown's pull on the pole s.
        work = psi[slopes.motions] * (slopes.rows @ np.concatenate([psi, s**2 * psi, s * psi]))
        pull = np.array([-work[a:b].sum() for a, b in pairwise(slopes.starts)]) / (psi @ (2 * s * M + C) @ psi)
        frequency, damping = abs(s) / (2 * np.pi), max(0.0, -s.real / abs(s))
        gradients = frequency * (pull / s).real, -pull.real / abs(s) - damping * (pull / s).real
        frequency_sd, damping_sd = (float(np.sqrt(max(0.0, g @ covariance @ g))) for g in gradients)
        modes.append(Mode(float(frequency), float(damping), frequency_sd, damping_sd))
    return modes
