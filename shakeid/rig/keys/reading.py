"""The rig file's `reading`: for records that cannot be worked out unaided. docs/reference/formats.md explains it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from replay.options import Options
from shakeid.rig.keys.base import Count, Section


class Reading(Section):
    files: str = "*"
    encoding: str | None = None
    header_row: Annotated[int, Field(ge=0, strict=True)] | None = None
    data_row: Count | None = None
    separator: str | None = None
    decimal: str | None = None
    wrapped: bool | None = None
    sheet: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    sensor_column: str | None = None
    resample: bool | None = None

    @property
    def options(self) -> Options:
        return Options(**self.model_dump())

    @model_validator(mode="after")
    def _sound(self) -> Self:
        _ = self.options  # its InputError is a ValueError, which pydantic reports
        return self
