"""Hands a fitted model on to other programs."""

from collections.abc import Callable
from pathlib import Path

from shakeid.analysis.load_tests.model import build_specimen
from shakeid.output.export.paths import claim, write_whole
from shakeid.output.models import matlab, opensees, rig_file, small_motion
from shakeid.output.models.document import Document
from shakeid.output.results import Result
from shakeid.rig import Rig
from shakeid.rig.fit import Fit, load_fit
from shakeid.rig.schema import ShearFrame
from shakeid.rig.structures import Beam, Truss

# By suffix: what makes the file, from the rig, its fit and the path that the file will have.
FORMATS: dict[str, Callable[[Rig, Fit, Path], Document]] = {
    ".yaml": rig_file.fitted_rig,
    ".yml": rig_file.fitted_rig,
    ".mat": lambda _rig, fit, _out: matlab.matrices_file(fit, _small_motion(fit.rig)),
    ".py": lambda _rig, fit, _out: opensees.script(fit, _small_motion(fit.rig)),
}


def export_model(rig: Rig, fit: Path | Result | None, out: Path) -> list[str]:
    """Write the model at the fit, or else at the rig's guesses, and return notes for the user."""
    named = [rig.resolve(holder[key]) for holder, key in rig_file.paths_in(rig.source.data)]
    named += [path.parent / path.name.partition(":")[0] for path in named]  # of a matrix in file.mat:NAME
    claimed = claim(out, FORMATS, [rig.source.path, *named, *([fit] if isinstance(fit, Path) else [])])
    if not rig.has_model:
        raise rig.error((), "'model' is missing, so there is nothing to export. Add it.")
    fitted = load_fit(rig, fit)
    with rig.explaining():
        document = FORMATS[out.suffix.lower()](rig, fitted, out)
    write_whole(claimed, lambda file: file.write(document.content))
    return document.notes


def _small_motion(rig: Rig) -> small_motion.SmallMotion:
    model = rig.spec.model
    if isinstance(model, ShearFrame):
        return small_motion.of_frame(rig, model)
    if isinstance(model, Beam | Truss):
        return small_motion.of_structure(rig, build_specimen(rig).layout.structure)
    if rig.linear:
        return small_motion.of_linear(rig, rig.linear)
    assert model
    problem = f"an '{model.type}' model has no mass and stiffness matrices, which this format needs."
    raise rig.error(("model", "type"), f"{problem} Export it to a .yaml file instead.")
