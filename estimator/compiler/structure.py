"""Everything about a model that its generated code depends on."""

from dataclasses import dataclass, replace

from estimator.models.description import Equations, Model


@dataclass(frozen=True)
class Structure:
    """A filter estimates z: the states, then the parameters, then the offsets that are not given."""

    equations: Equations
    parameters: int
    constants: int
    inputs: int
    unknown_offsets: tuple[bool, ...]  # per sensor
    scheme: str | None = None  # the stochastic step, for kernels that sample paths; only they get the code for that

    @classmethod
    def of(cls, model: Model, scheme: str | None = None) -> "Structure":
        unknown = tuple(sensor.offset is None for sensor in model.sensors)
        read = tuple(model.equations.measures[sensor.reads] for sensor in model.measures)
        equations = replace(model.equations, measures=read)
        return cls(equations, len(model.parameters), len(model.constants), len(model.inputs), unknown, scheme)
