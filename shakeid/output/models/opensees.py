"""The fitted model as an OpenSeesPy script. A user's text enters it only through `repr` and `comment`."""

from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import count
from string import Template
from textwrap import indent

import numpy as np

from estimator.errors import ModelError, Place
from estimator.estimates import Array
from estimator.models.building import unit_vector
from estimator.models.description import Value
from estimator.models.elements import Laws
from shakeid.output.models.document import Document, comment
from shakeid.output.models.small_motion import SmallMotion, guesses
from shakeid.rig.fit import Fit
from shakeid.rig.keys.laws import Yields
from shakeid.rig.linear import BuildingModel, MatrixModel
from shakeid.rig.linear_schema import Building, Damping, Matrices
from shakeid.rig.schema import ShearFrame

_FLOORS = 10_000  # beyond the nodes of every wall that a building may have
_UNMAPPED = ("bilinear", "friction", "van_der_pol")
_INSTEAD = "Export its matrices to a .mat file instead."
# The exponent and the 4 cycles gave the closest peak drifts to our law's, in earthquakes that reach a ductility of 4.
_YIELDING = '''
def yielding(tag, k, force, hardening, sharpness, softening):
    """A material of stiffness k that yields. It softens with its energy, of which 4 cycles stand for an excursion."""
    drift, n = force / k, min(sharpness, 50) + 1
    shape, wear = 0.5 / drift**n, softening / (4 * (1 - hardening) * force * drift)
    # With its default tolerance and iterations, it goes wrong at a small yield drift or a sharp corner.
    ops.uniaxialMaterial("BoucWen", tag, hardening, k, n, shape, shape, 1.0, 0.0, 0.0, wear, 1e-12, 1000)

'''


def _code(*factors: Value) -> str:
    return " * ".join(f"PARAMETERS[{f!r}]" if isinstance(f, str) else repr(float(f)) for f in factors)


class _Model:
    """The lines of the script's `build`. Each material is in an element of its own tag."""

    def __init__(self, dimensions: int, freedoms: int, constraints: str = "Plain") -> None:
        self.lines = [f'ops.model("basic", "-ndm", {dimensions}, "-ndf", {freedoms})']
        self.drifts: list[dict[tuple[int, int], float]] = []
        self.constraints, self._tags = constraints, count(1)

    def add(self, command: str, *arguments: object) -> None:
        self.lines.append(f"ops.{command}({', '.join(map(str, arguments))})")

    def node(self, tag: int, at: Sequence[float], *fixed: int) -> None:
        self.add("node", tag, *at)
        if fixed:
            self.add("fix", tag, *fixed)

    def title(self, text: str) -> None:
        self.lines += ["", f"# {text}"]

    def material(self, kind: str, *values: object) -> int:
        self.add("uniaxialMaterial", f'"{kind}"', tag := next(self._tags), *values)
        return tag

    def spring(self, laws: Laws) -> int:
        if (law := laws.yields) is None:
            return self.material("Elastic", _code(laws.spring))
        values = [_code(value) for value in (laws.spring, law.force, law.hardening, law.sharpness)]
        softening = " + ".join(_code(value) for value in (law.degrading, law.pinching) if value) or "0.0"
        self.lines.append(f"yielding({(tag := next(self._tags))}, {', '.join(values)}, {softening})")
        return tag

    def join(self, ends: tuple[int, int], tag: int, *more: object, way: int = 1, stiff: bool = True) -> None:
        rayleigh = ['"-doRayleigh"', 1] * stiff
        self.add("element", '"zeroLength"', tag, *ends, '"-mat"', tag, '"-dir"', way, *more, *rayleigh)

    def element(self, ends: tuple[int, int], laws: Laws, *more: object) -> None:
        for tag, stiff in self._materials(laws):
            self.join(ends, tag, *more, stiff=stiff)

    def _materials(self, laws: Laws) -> Iterator[tuple[int, bool]]:
        """Each one's tag, and whether it adds to K."""
        if laws.spring:
            yield self.spring(laws), True
        if damper := laws.coefficients.get("damper"):
            yield self.material("Elastic", 0.0, _code(damper)), False
        if cubic := laws.coefficients.get("cubic"):
            yield self.material("ElasticPowerFunc", '"-coeff"', _code(cubic), '"-exp"', 3.0), False
        if laws.viscous:
            yield self.material("Viscous", *map(_code, laws.viscous)), False
        if law := laws.hysteresis:
            # OpenSees's gamma, which comes first, is our beta. Its modes ignore A, so the state is divided by that.
            scale = "" if law.A == 1 else f" * {_code(law.A)} ** ({_code(law.n)} - 1)"
            values = _code(law.stiffness, law.A), _code(law.n), _code(law.beta) + scale, _code(law.gamma) + scale
            yield self.material("BoucWen", 0.0, *values, 1.0, 0.0, 0.0, 0.0, 1e-12, 1000), True


def _bends(frame: ShearFrame) -> bool:
    return frame.foundation is not None or any(storey.beam is not None for storey in frame.storeys)


def _frame(frame: ShearFrame) -> _Model:
    model, bends = _Model(2, 3), _bends(frame)
    model.node(0, (0.0, 0.0), 1, 1, 1)
    if bends:
        model.title("Nodes from 100 are the joints, which sway with their floors. Those from 200 hold the beams.")
        _joint(model, 0, 0.0, frame.foundation)
    level = 0.0
    for floor, storey in enumerate(frame.storeys, 1):
        model.title(f"Storey {floor}")
        model.node(floor, (0.0, 0.0), 0, 1, 1)
        model.add("mass", floor, _code(storey.mass), 0.0, 0.0)
        laws, height = storey.laws(), storey.height or 1.0
        model.element((floor - 1, floor), laws.without_spring() if bends else laws)
        if bends:
            _joint(model, floor, level := level + height, storey.beam)
        if bends and laws.spring:  # the columns: 12·EI/h³ in shear at mid-height, and EI/h in bending
            tags = model.spring(laws), model.material("Elastic", f"{_code(laws.spring, height)} * {height!r} / 12")
            link = tags[0], 99 + floor, 100 + floor, '"-mat"', *tags, '"-dir"', 2, 3, '"-doRayleigh"'
            model.add("element", '"twoNodeLink"', *link)
        model.drifts.append({(floor, 1): 1.0, (floor - 1, 1): -1.0})
    return model


def _joint(model: _Model, floor: int, level: float, beam: Value | None) -> None:
    model.node(100 + floor, (0.0, level), int(floor == 0), 1, int(beam is None))
    if floor:
        model.add("equalDOF", floor, 100 + floor, 1)
    if beam:
        model.node(200 + floor, (0.0, level), 1, 1, 1)
        model.join((200 + floor, 100 + floor), model.material("Elastic", _code(beam)), way=3)


def _building(linear: BuildingModel) -> _Model:
    """In plan: a floor is a node at its centre, with a rigid arm to each end of a wall."""
    model, nodes = _Model(2, 3, "Transformation"), count(1)
    model.title(f"Floors are nodes from {_FLOORS + 1}. Keep them the last, or modalDamping takes wrong shapes.")
    for floor, storey in enumerate(linear.building.storeys, 1):
        model.title(f"Storey {floor}")
        model.node(_FLOORS + floor, storey.centre)
        model.add("mass", _FLOORS + floor, _code(storey.mass), _code(storey.mass), _code(*storey.inertia))
        for wall in storey.walls:
            ends = next(nodes), next(nodes)
            for end, level in zip(ends, (floor - 1, floor), strict=True):
                model.node(end, wall.at, *[1, 1, 1] * (level == 0))
                if level:
                    model.add("rigidLink", '"beam"', _FLOORS + level, end)
            x, y = unit_vector(wall.angle).tolist()
            model.element(ends, wall.laws, '"-orient"', x, y, 0.0, 0.0 - y, x, 0.0)
    model.drifts = [_at_nodes(storey.drift, 3, _FLOORS + 1) for storey in linear.storeys()[0]]
    return model


def _chain(linear: MatrixModel, motion: SmallMotion) -> _Model:
    """Matrices, as masses on a line with a spring or a damper for each entry."""
    model, mass = _Model(1, 1), np.diag(motion.M)
    if linear.spec.up_to or linear.spec.modes or len(mass) < linear.system.size or (np.diag(mass) != motion.M).any():
        problem = "only a diagonal mass with no zeros, and with no 'up_to' or 'modes', can become OpenSees's nodes."
        raise ModelError(f"{problem} {_INSTEAD}", ("model", "mass"))
    if len(motion.directions) != 1 or not np.allclose(motion.influence, 1):
        problem = "OpenSees's table moves every mass alike, so it needs a 'base' of one direction, all ones."
        raise ModelError(f"{problem} {_INSTEAD}", ("model", "base"))
    model.node(0, (0.0,), 1)
    for node, value in enumerate(mass.tolist(), 1):
        model.add("node", node, 0.0, '"-mass"', value)
    for key, stiff in (("stiffness", True), ("dampers", False)):
        for name, ends, value in _links(linear, key):
            values = [0.0] * (not stiff) + [_code(*name, value)]
            model.join(ends, model.material("Elastic", *values), stiff=stiff)
    for index, element in enumerate(linear.elements):
        model.title(f"Element {index + 1}")
        model.element(_ends(element.weights, ("model", "elements", index, "at")), element.laws)
    model.drifts = [_at_nodes(storey.drift, 1, 1) for storey in linear.storeys()[0]]
    return model


def _links(linear: MatrixModel, key: str) -> Iterator[tuple[tuple[Value, ...], tuple[int, int], float]]:
    """The factors, ends and size of each spring or damper that makes up the matrices at `key`. Node 0 is the table."""
    for factors, part in getattr(linear.system, key)[: len(getattr(linear.spec, key) or ())]:  # the elements' follow
        links = np.triu(np.pad(-part.toarray(), (1, 0)), 1)
        links[0, 1:] = part.sum(axis=1)
        for i, j in np.argwhere(links).tolist():
            yield factors, (i, j), links[i, j]


def _ends(weights: Array, place: Place) -> tuple[int, int]:
    if sorted(weights[weights != 0]) not in ([1], [-1], [-1, 1]):
        problem = "an element of OpenSees's joins two nodes, or one to the table, so its weights must be 1 and -1."
        raise ModelError(f"{problem} {_INSTEAD}", place)
    with_table = np.insert(weights, 0, -weights.sum())
    return int(with_table.argmin()), int(with_table.argmax())


def _at_nodes(weights: Array, freedoms: int, first: int) -> dict[tuple[int, int], float]:
    return {(first + i // freedoms, i % freedoms + 1): weight for i, weight in enumerate(weights.tolist()) if weight}


def _damping(given: Damping | None, modes: int) -> str:
    if given and given.rayleigh:
        return f"ops.rayleigh({_code(given.rayleigh[0])}, 0.0, {_code(given.rayleigh[1])}, 0.0)"
    if given and given.modal:
        ratios = [*given.modal, *given.modal[-1:] * (modes - len(given.modal))]
        return f"ops.modalDamping({', '.join(map(_code, ratios))})"
    return "# It has no modal or Rayleigh damping."


def _approximations(laws: Sequence[Yields]) -> Iterator[str]:
    if laws:
        yield (
            "'yields' is approximated by BoucWen, with the same stiffness, strength and hardening. "
            "Its corner differs a little, and it slips slightly below half the strength."
        )
        yield "The model starts at rest and undamaged, with no residual drift."
    if any(law.degrading for law in laws):
        yield "'degrading' is approximated: the stiffness falls with the energy lost, and not with the largest set."
    if any(law.pinching for law in laws):
        yield "'pinching' is roughly approximated by a further loss of stiffness, so the loops are not pinched."


def script(fit: Fit, motion: SmallMotion) -> Document:
    """It raises `ModelError` for whatever OpenSees cannot be given."""
    rig, spec = fit.rig, fit.rig.spec.model
    if not isinstance(spec, ShearFrame | Matrices | Building):
        raise ModelError(f"an OpenSees script is for a structure on a table. {_INSTEAD}", ("model", "type"))
    for place, part in spec.parts():
        for law in (law for law in part.given if law in _UNMAPPED):
            raise ModelError(f"'{law}' is mapped to no material of OpenSees's. {_INSTEAD}", (*place, law))
    if np.linalg.eigvalsh(motion.K)[0] <= 0:
        raise ModelError(f"the script needs periods, but some small motion meets no stiffness. {_INSTEAD}", ("model",))
    if isinstance(spec, ShearFrame):
        model, modes = _frame(spec), len(spec.storeys)
    elif isinstance(linear := rig.linear, BuildingModel):
        model, modes = _building(linear), linear.system.size
    else:
        assert isinstance(linear, MatrixModel)
        model, modes = _chain(linear, motion), linear.system.size

    yielding = [part.yields for _, part in spec.parts() if part.yields]
    notes = [*fit.notes, *_approximations(yielding)]
    if yielding and spec.damping and isinstance(spec, ShearFrame) and _bends(spec):
        notes.append("Where joints turn, shakeid's hinges also carry the modal or Rayleigh damping, and these do not.")
    if modes > len(motion.names):
        notes.append(f"The script has all {modes} modes, where the rig keeps {len(motion.names)}.")
    if any(channel.input == "force" for channel in rig.spec.every_channel.values()):
        notes.append("shake() moves only the table. For the rig's forces, add loads after build().")
    estimates = zip(rig.spec.parameters, guesses(rig).tolist(), fit.covariance.diagonal() ** 0.5, strict=True)
    blocks = {
        "parameters": (f"{name!r}: {value!r},  # sd {sd:.3g}" for name, value, sd in estimates),
        "drifts": (f"{drift}," for drift in model.drifts),
        "model": model.lines,
        "damping": [_damping(spec.damping, modes)],
    }
    text = Template(files(__package__).joinpath("opensees_script.txt").read_text(encoding="utf-8")).substitute(
        {key: indent("\n".join(lines), "    ") for key, lines in blocks.items()},
        head=comment([f"From the rig '{rig.name}'.", *notes]),
        modes=modes,
        constraints=model.constraints,
        yielding=_YIELDING if yielding else "",
    )
    return Document(text.encode(), notes)
