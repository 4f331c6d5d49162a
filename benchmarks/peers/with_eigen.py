"""A native EKF: CasADi writes the model and its Jacobians as C, and Eigen does the algebra.

It needs g++, and Eigen where pkg-config or EIGEN_INCLUDE points.
"""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import casadi

from benchmarks.job import Job
from benchmarks.peers.problem import Prepare, Problem
from estimator.estimates import Array


def _includes() -> list[str]:
    if "EIGEN_INCLUDE" in os.environ:
        return [f"-I{os.environ['EIGEN_INCLUDE']}"]
    return subprocess.check_output(["pkg-config", "--cflags", "eigen3"], text=True).split()


def ekf(job: Job) -> Prepare:
    problem = Problem(job, SimpleNamespace(exp=casadi.exp, concatenate=casadi.vcat))
    problem.drift, problem.balance = (casadi.sparsify(casadi.DM(matrix)).__matmul__ for matrix in (job.D, job.B))
    x, u = casadi.SX.sym("x", 4 * job.storeys), casadi.SX.sym("u")
    code = casadi.CodeGenerator("model.c")
    for name, inputs, value in (("motion", [x, u], problem.f(x, u)), ("sensors", [x], problem.h(x))):
        code.add(casadi.Function(name, inputs, [value, casadi.densify(casadi.jacobian(value, x))], {"cse": True}))

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        code.generate(folder + os.sep)
        library, source = Path(folder, "ekf.so"), Path(__file__).with_name("ekf.cpp")
        flags = ["-O3", "-march=native", "-DNDEBUG", "-w", "-shared", "-fPIC", f"-DSTOREYS={job.storeys}"]
        subprocess.run(["g++", *flags, *_includes(), f"-I{folder}", source, "-o", library], check=True)
        native = ctypes.CDLL(str(library)).run
    native.argtypes, native.restype = [ctypes.c_int] + [ctypes.c_void_p] * 5, None

    def work() -> Array:
        state, covariance = problem.x0.copy(), problem.P0.copy()
        native(len(job.u), *(array.ctypes.data for array in (problem.rows, state, covariance, problem.Q, problem.R)))
        return problem.stiffnesses(state)

    return lambda: work
