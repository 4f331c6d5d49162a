"""Matrices as people hand them over, and the mistakes that they make."""

import pickle

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from daq.errors import InputError
from tests.estimator.records import rig_from

K = np.array([[2.5e3, -1e3, 0], [-1e3, 1.5e3, -500.25], [0, -500.25, 500.25]])
CHAIN = sparse.diags_array([[2.0] * 99 + [1], [-1.0] * 99, [-1.0] * 99], offsets=[0, 1, -1]).toarray().tolist()
LONG = {"stiffness": CHAIN, "mass": [1e-4] * 100, "base": {"x": [1] * 100}}


def loaded(folder, channel=(), **model):
    own = {"type": "matrices", "mass": [1, 1, 1], "stiffness": K.tolist(), "base": {"x": [1, 1, 1]}}
    channels = {"table": {"input": "base_acceleration"}, "a": {"measures": "acceleration", "at": 1} | dict(channel)}
    return rig_from(folder, model=own | model, channels=channels)


def as_text(separator, decimal=".", heading="", encoding="utf-8"):
    rows = "".join(separator.join(f"{x:.6E}" for x in row).replace(".", decimal) + "\r\n" for row in K)
    return lambda path: path.write_bytes((heading + rows).encode(encoding))


def as_windows_mtx(path):
    io.mmwrite(path, sparse.coo_array(K))
    path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")


def as_matlab_73(path):
    stored = sparse.csc_array(K)
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("K")
        group.attrs["MATLAB_sparse"] = 3
        group["data"], group["ir"], group["jc"] = stored.data, stored.indices, stored.indptr
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("k.csv", as_text(",")),
        ("k.csv", as_text(";", ",", "Stiffness of frame 2\r\nu1;u2;u3\r\n", "utf-8-sig")),
        ("k.txt", as_text("\t", encoding="utf-16")),
        ("k.dat", as_text("   ", heading="% stiffness\n")),
        ("k.npy", lambda path: np.save(path, K)),
        ("k.npz", lambda path: sparse.save_npz(path, sparse.csr_array(K))),
        ("k.npz:K", lambda path: np.savez(path, M=np.eye(3), K=K)),
        ("k.mtx", lambda path: io.mmwrite(path, sparse.coo_array(K), symmetry="symmetric")),
        ("k.mtx", lambda path: io.mmwrite(path, K)),
        ("k.mtx", as_windows_mtx),
        ("k.mat:K", lambda path: io.savemat(path, {"M": np.eye(3), "K": sparse.csc_array(K)})),
        ("k.mat", as_matlab_73),
    ],
)
def test_every_file_gives_the_same_matrix(name, write, tmp_path):
    write(tmp_path / name.split(":")[0])
    np.testing.assert_array_equal(loaded(tmp_path, stiffness=name).linear.system.at(np.empty(0))[0].toarray(), K)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"mass": np.eye(2).tolist()}, r"mass.*2 × 2.*3 × 3"),
        ({"stiffness": K[:2].tolist()}, r"stiffness.*2 × 3.*square"),
        ({"stiffness": [[1, 0], [1]]}, "stiffness.*rows differ"),
        ({"stiffness": np.triu(K).tolist()}, "stiffness.*not symmetric: row 1, column 2"),
        ({"stiffness": (K - np.diag([1.5e3, 0, 0])).tolist()}, "stiffness.*singular.*supports"),
        ({"stiffness": (K * [1, np.nan, 1]).tolist()}, "stiffness.*(finite|numbers)"),
        ({"stiffness": {"k": K.tolist()}}, "'k' is neither a number nor a parameter"),
        ({"stiffness": "none.csv"}, "stiffness.*none.csv.*no such file"),
        ({"mass": [1, -1, 1]}, "mass.*negative"),
        ({"mass": [0, 0, 0]}, "mass.*nothing has any mass"),
        ({"mass": np.ones((3, 3)).tolist()}, "mass.*singular"),
        ({"mass": [1, 1, 1e-12]}, "up_to"),
        ({"base": {"x": [1, 1]}}, "base > x.*3 numbers"),
        ({"base": {"x": [1, 1, 1], "y": [0, 1, 0]}}, "table.*direction"),
        ({"damping": {"modal": 2}}, "ratios, not percentages"),
        ({"damping": {"modal": [0.01] * 4}}, "4 ratios, but only 3 modes"),
        ({"up_to": 0.1}, "up_to.*lowest mode"),
        ({"channel": {"at": 4}}, "a > at.*no degree of freedom 4"),
        ({"channel": {"at": 0}}, "a > at.*counted from 1"),
        ({"coordinates": [[0, 1, 7, 0]]}, "coordinates.*from 1 to 3"),
        (LONG, "100 degrees of freedom have mass.*up_to"),
        (LONG | {"up_to": 1e4}, "up_to.*more than 60 modes"),
    ],
)
def test_a_mistake_is_refused_by_name(model, words, tmp_path):
    with pytest.raises(InputError, match=rf"rig\.yaml, line \d+.*{words}"):
        loaded(tmp_path, **model)


def test_a_model_past_the_limit_is_refused_from_its_heading(tmp_path):
    (tmp_path / "k.mtx").write_text("%%MatrixMarket matrix coordinate real general\n900000000 900000000 1\n1 1 1\n")
    with pytest.raises(InputError, match="limit is 20000 degrees of freedom"):
        loaded(tmp_path, stiffness="k.mtx")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("write", [np.save, lambda path, values: path.write_bytes(pickle.dumps(values))])
def test_nothing_is_unpickled(write, tmp_path):
    write(tmp_path / "k.npy", np.array([Marker(tmp_path / "unpickled")]))
    with pytest.raises(InputError, match="pickled"):
        loaded(tmp_path, stiffness="k.npy")
    assert not (tmp_path / "unpickled").exists()


def test_walls_that_cannot_resist_a_twist_are_refused(tmp_path):
    walls = [{"at": [0, 0], "direction": direction, "stiffness": 1e3} for direction in ("x", "y", 45)]
    model = {"type": "building", "storeys": [{"mass": 1, "size": [1, 1], "walls": walls}]}
    with pytest.raises(InputError, match=r"twist1.*must not all meet"):
        rig_from(tmp_path, model=model, channels={"a": {"measures": "acceleration", "direction": "x"}})
