"""dynamax, on JAX: the whole record in one scan, and one call per sample."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, inference_ekf, inference_ukf

from benchmarks.job import Job
from benchmarks.peers.problem import Prepare, Problem
from estimator.estimates import Array

jax.config.update("jax_enable_x64", True)


def _problem(job: Job) -> Problem:
    """XLA fuses slices, unlike small matrix products."""
    problem = Problem(job, jnp)
    problem.drift = lambda q: q - jnp.concatenate([jnp.zeros(1), q[:-1]])
    problem.balance = lambda shear: (jnp.concatenate([shear[1:], jnp.zeros(1)]) - shear) / job.masses
    return problem


def scan(job: Job, kind: str) -> Prepare:
    p = _problem(job)

    @jax.jit
    def filtered(u: Any, y: Any) -> Any:
        model = ParamsNLGSSM(p.x0, p.P0, p.f, jnp.asarray(p.Q), lambda x, u: p.h(x), jnp.asarray(p.R))
        options = {"inputs": u, "output_fields": ["filtered_means"]}
        if kind == "ekf":
            return inference_ekf.extended_kalman_filter(model, y, **options).filtered_means
        spread = inference_ukf.UKFHyperParams(0.5, 2, 0)
        return inference_ukf.unscented_kalman_filter(model, y, spread, **options).filtered_means

    compiled = filtered.lower(job.u, job.y).compile()
    return lambda: lambda: p.stiffnesses(np.asarray(compiled(job.u, job.y))[-1])


def ekf_per_call(job: Job) -> Prepare:
    """dynamax has no public step, so this calls its private ones, and hands each estimate back as a rig would need."""
    p = _problem(job)

    def h(x: Any, u: Any) -> Any:
        return p.h(x)

    @jax.jit
    def step(x: Any, P: Any, row: Any) -> Any:
        x, P = inference_ekf._predict(x, P, p.f, jax.jacfwd(p.f), p.Q, row[0])
        return inference_ekf._condition_on(x, P, h, jax.jacfwd(h), p.R, row[0], row[1:], 1)

    def work() -> Array:
        x, P = jnp.asarray(p.x0), jnp.asarray(p.P0)
        for row in p.rows:
            x, P = step(x, P, row)
            estimate = np.asarray(x)
        return p.stiffnesses(estimate)

    jax.block_until_ready(step(jnp.asarray(p.x0), jnp.asarray(p.P0), p.rows[0]))
    return lambda: work
