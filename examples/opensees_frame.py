"""Export a frame from OpenSeesPy, and identify it.

    pip install openseespy
    python examples/opensees_frame.py FOLDER

It writes the frame's matrices and a rig file to FOLDER. OpenSees then plays the specimen: it shakes a copy whose
members differ from the drawings, and shakeid finds by how much. For your own frame, rewrite `build`, and keep `export`.
"""

import itertools
import math
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import openseespy.opensees as ops
from ruamel.yaml import YAML
from scipy import io, signal, sparse

import shakeid

STOREYS, HEIGHT, BAY, PIECES = 3, 0.9, 1.2, 2  # m; each member is cut into PIECES elements
E, AREA, COLUMN_I, BEAM_I = 200e9, 4e-4, 2.5e-8, 1.6e-8
FLOOR_MASS, MEMBER_MASS = 90.0, 3.1  # kg, kg/m
RATE, SECONDS, STEPS = 200, 20, 10  # OpenSees takes STEPS to a sample
GROUPS = ["columns1", "columns2", "columns3", "beams"]
TRUTH = {"columns1": 0.75, "columns2": 1.1, "columns3": 0.95, "beams": 0.85, "a": 0.2, "b": 3e-4}


def build(factors: dict[str, float]) -> list[int]:
    """The OpenSees model, with each group's bending stiffness times its factor. Returns the left joints' tags."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    tags: dict[tuple[float, float], int] = {}
    masses: defaultdict[int, float] = defaultdict(float)

    def node(x: float, y: float) -> int:
        if (place := (round(x, 9), round(y, 9))) not in tags:
            tags[place] = len(tags) + 1
            ops.node(tags[place], *place)
        return tags[place]

    def member(start: tuple[float, float], end: tuple[float, float], inertia: float) -> None:
        nodes = [node(*point) for point in np.linspace(start, end, PIECES + 1).tolist()]
        for ends in itertools.pairwise(nodes):
            tag = len(ops.getEleTags()) + 1
            ops.element("elasticBeamColumn", tag, *ends, AREA, E, inertia, 1)
            for tip in ends:  # OpenSees 3.7 loads an element's own "-mass" twice under UniformExcitation
                masses[tip] += MEMBER_MASS * math.dist(start, end) / PIECES / 2

    for storey in range(1, STOREYS + 1):
        low, high = HEIGHT * (storey - 1), HEIGHT * storey
        for x in (0.0, BAY):
            member((x, low), (x, high), COLUMN_I * factors.get(f"columns{storey}", 1.0))
            masses[node(x, high)] += FLOOR_MASS / 2
        member((0.0, high), (BAY, high), BEAM_I * factors.get("beams", 1.0))
    for tag, mass in masses.items():
        ops.mass(tag, mass, mass, 0.0)
    for x in (0.0, BAY):
        ops.fix(node(x, 0.0), 1, 1, 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.algorithm("Linear")
    return [node(0.0, HEIGHT * storey) for storey in range(1, STOREYS + 1)]


def matrix(factors: dict[str, float], *, mass: bool = False) -> np.ndarray:
    """The stiffness or the mass matrix, over the free degrees of freedom."""
    build(factors)
    ops.system("FullGeneral")
    ops.integrator("GimmeMCK", float(mass), 0.0, float(not mass))
    ops.analysis("Transient")
    ops.analyze(1, 0.0)  # it only has to assemble; a singular mass matrix does no harm
    return np.reshape(ops.printA("-ret"), (ops.systemSize(), -1))


def export(folder: Path) -> Path:
    """Write the matrices and the rig file. A group's matrix is what doubling that group adds to the stiffness."""
    whole = matrix({})
    parts = {name: matrix({name: 2.0}) - whole for name in GROUPS}
    parts["fixed"] = whole - sum(parts.values())
    for name, values in (parts | {"mass": matrix({}, mass=True)}).items():
        io.mmwrite(folder / f"{name}.mtx", sparse.coo_array(values))

    # OpenSees counts equations from 0, with negative numbers at supports. shakeid counts from 1, with 0 at supports.
    numbers = {tag: np.maximum(np.array(ops.nodeDOFs(tag)) + 1, 0) for tag in ops.getNodeTags()}
    rows = {tag: row for row, tag in enumerate(numbers, 1)}
    np.savetxt(folder / "nodes.csv", [[*ops.nodeCoord(tag), *own[:2]] for tag, own in numbers.items()], "%g", ",")
    np.savetxt(folder / "members.csv", [[rows[n] for n in ops.eleNodes(tag)] for tag in ops.getEleTags()], "%d", ",")
    np.savetxt(folder / "base.csv", np.isin(np.arange(len(whole)) + 1, [own[0] for own in numbers.values()]), "%d")

    floors = {f"a{i}": {"measures": "acceleration", "at": int(numbers[tag][0])} for i, tag in enumerate(build({}), 1)}
    rig = {
        "name": "A moment frame from OpenSees",
        "rate": RATE,
        "model": {
            "type": "matrices",
            "mass": "mass.mtx",
            "stiffness": {name: f"{name}.mtx" for name in parts},
            "damping": {"rayleigh": ["a", "b"]},
            "base": {"x": "base.csv"},
            "up_to": 25,
            "coordinates": "nodes.csv",
            "members": "members.csv",
        },
        "parameters": {name: {"guess": 1, "sd": 0.3} for name in GROUPS}
        | {"a": {"guess": 0.3, "sd": 0.3}, "b": {"guess": 5e-4, "sd": 5e-4}},
        "channels": {"table": {"input": "base_acceleration"}} | floors,
    }
    YAML().dump(rig, folder / "rig.yaml")
    return folder / "rig.yaml"


def shake(folder: Path) -> Path:
    """Write the record of a test on the frame as it was really built, with 1 % noise."""
    rng, fine = np.random.default_rng(0), RATE * STEPS
    ground = signal.sosfilt(
        signal.butter(6, [0.5, 14], "bandpass", fs=fine, output="sos"), rng.normal(size=SECONDS * fine)
    )
    ground *= 0.5 / ground.std() * np.clip(np.arange(len(ground)) / fine - 1, 0, 1)
    joints = build(TRUTH)
    ops.rayleigh(TRUTH["a"], 0.0, TRUTH["b"], 0.0)
    ops.timeSeries("Path", 1, "-dt", 1 / fine, "-values", *ground.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.system("BandGeneral")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    rows = []
    for table in ground[::STEPS]:
        rows.append([table, *(table + ops.nodeAccel(tag, 1) for tag in joints)])
        ops.analyze(STEPS, 1 / fine)
    readings = rows + 0.01 * np.std(rows, axis=0) * rng.normal(size=np.shape(rows))
    table = np.column_stack([np.arange(len(rows)) / RATE, readings])
    np.savetxt(folder / "record.csv", table, "%.6g", ",", header="time,table,a1,a2,a3", comments="")
    return folder / "record.csv"


def main(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder} is not empty. Name a new folder, so that nothing is overwritten.")
    folder.mkdir(parents=True, exist_ok=True)
    ops.logFile(str(folder / "opensees.log"), "-noEcho")
    found = shakeid.identify(export(folder), shake(folder)).filters["ekf"]
    build(TRUTH)
    frequencies = np.sqrt(ops.eigen(len(found.modes))) / (2 * np.pi)
    print(f"{'':10}{'shakeid':>12}{'OpenSees':>12}")
    for name, estimate in found.parameters.items():
        print(f"{name:10}{estimate.mean:12.5g}{TRUTH[name]:12.5g}")
    for number, (mode, frequency) in enumerate(zip(found.modes, frequencies, strict=True), 1):
        print(f"{f'f{number},Hz':10}{mode.frequency:12.5g}{frequency:12.5g}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "opensees_frame"))
