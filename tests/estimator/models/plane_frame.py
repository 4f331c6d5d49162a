"""A finite-element plane frame of any size, with one stiffness matrix for each storey's columns."""

import itertools

import numpy as np
from scipy import io, sparse

from tests.estimator.records import rig_from

HEIGHT, BAY, EA, EI, MASS_PER_M = 0.5, 0.8, 4e7, 4e3, 8.0


def _element(length):
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]], float)
    scale, K = np.array([1, length, 1, length]), np.zeros((6, 6))
    K[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])] = EI / length**3 * bending * np.outer(scale, scale)
    K[np.ix_([0, 3], [0, 3])] = EA / length * np.array([[1, -1], [-1, 1]])
    return K


class PlaneFrame:
    """Each free node moves in x and y, and turns. The masses are lumped, so the rotations have none."""

    def __init__(self, storeys, bays, pieces):
        members = [(f"s{s + 1}", (b, s), (0, 1)) for s in range(storeys) for b in range(bays + 1)]
        members += [("fixed", (b, s + 1), (1, 0)) for s in range(storeys) for b in range(bays)]
        self.nodes, self.members, entries, self._pieces = {}, [], {}, pieces
        masses = np.zeros(3 * (len(members) * pieces + bays + 1))
        for name, start, along in members:
            length = (HEIGHT if along[1] else BAY) / pieces
            turn = np.kron(np.eye(2), [[*along, 0], [-along[1], along[0], 0], [0, 0, 1]])
            points = [tuple((pieces * np.array(start) + i * np.array(along)).tolist()) for i in range(pieces + 1)]
            for pair in itertools.pairwise(self.nodes.setdefault(point, len(self.nodes)) for point in points):
                motions = (3 * np.array(pair)[:, None] + np.arange(3)).ravel()
                values = (turn.T @ _element(length) @ turn).ravel(), np.repeat(motions, 6), np.tile(motions, 6)
                entries.setdefault(name, []).append(values)
                masses[motions] += MASS_PER_M * length / 2 * np.array([1, 1, 0, 1, 1, 0])
                self.members.append([pair[0] + 1, pair[1] + 1])
        free = np.repeat([y > 0 for _, y in self.nodes], 3)
        self._numbers, self.size = (np.cumsum(free) * free).reshape(-1, 3), int(free.sum())
        self.parts = {}
        for name, own in entries.items():
            values, rows, columns = map(np.concatenate, zip(*own, strict=True))
            self.parts[name] = sparse.csr_array((values, (rows, columns)), shape=(len(free),) * 2)[free][:, free]
        self.masses, self.base = masses[: len(free)][free], np.tile([1.0, 0, 0], self.size // 3)
        self.storeys = [name for name in self.parts if name != "fixed"]

    def motion(self, bay, floor, axis=0):
        """The 1-based degree of freedom of a point, whose place is counted in bays and storeys."""
        return int(self._numbers[self.nodes[round(bay * self._pieces), round(floor * self._pieces)], axis])

    def stiffness(self, factors):
        return self.parts["fixed"] + sum(f * self.parts[name] for f, name in zip(factors, self.storeys, strict=True))

    def rig(self, folder, channels, model=(), **keys):
        for name, part in self.parts.items():
            io.mmwrite(folder / f"{name}.mtx", part)
        places = np.array(list(self.nodes)) / self._pieces * [BAY, HEIGHT]
        for name, values in (("mass", self.masses), ("base", self.base), ("members", self.members)):
            np.save(folder / f"{name}.npy", values)
        np.save(folder / "nodes.npy", np.hstack([places, self._numbers[:, :2]]))
        own = {
            "type": "matrices",
            "mass": "mass.npy",
            "stiffness": {name: f"{name}.mtx" for name in self.parts},
            "damping": {"modal": 0.02},
            "base": {"x": "base.npy"},
            "coordinates": "nodes.npy",
            "members": "members.npy",
        }
        unknowns = {name: {"guess": 1, "sd": 0.3} for name in self.storeys}
        return rig_from(folder, **{"model": own | dict(model), "parameters": unknowns, "channels": channels} | keys)
