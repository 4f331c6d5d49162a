"""The generated code reads the covariance as flat memory, so it must agree with the kernels on a row's length."""

import numpy as np

import shakeid


def test_friction_is_smoothed_by_the_variance_of_its_own_velocity():
    kalman = shakeid.load_rig("coulomb").build_filter("ekf").tracker.kalman
    kalman.P[:] = np.arange(1.0, 1 + kalman.P.size).reshape(kalman.P.shape)
    found = np.empty(1)
    kalman.numeric.code.sign_variances.py_func(kalman.z, kalman.s.u, kalman.s.c, kalman.s.P.ravel(), found)
    assert found[0] == kalman.P[1, 1]
