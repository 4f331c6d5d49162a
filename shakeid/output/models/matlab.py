"""The fit's matrices and parameters, as a MATLAB file."""

import io

import numpy as np
from scipy.io import savemat

from shakeid.output.models.document import Document
from shakeid.output.models.small_motion import SmallMotion, guesses
from shakeid.rig.fit import Fit

FORMAT = 1


def matrices_file(fit: Fit, motion: SmallMotion) -> Document:
    spec, notes = fit.rig.spec, list(fit.notes)
    parts = spec.model.parts() if spec.model and hasattr(spec.model, "parts") else ()
    if laws := sorted({law for _, part in parts for law in part.nonlinear}):
        notes.append(f"M, C and K are those of small motion, so they do not follow these laws: {', '.join(laws)}.")
    if not motion.M.any():
        notes.append("The model has no mass, so M and C are zero.")
    variables = {
        "shakeid_format": FORMAT,
        **{key: getattr(motion, key) for key in ("M", "C", "K", "influence", "expansion")},
        "dof_names": np.array(motion.names, object),
        "directions": np.array(motion.directions, object),
        "parameter_names": np.array(list(spec.parameters), object),
        "parameter_values": guesses(fit.rig),
        "covariance": fit.covariance,
        "notes": np.array(notes, object),
    }
    savemat(file := io.BytesIO(), variables, oned_as="column", do_compression=True)
    return Document(file.getvalue(), notes)
