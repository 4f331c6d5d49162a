"""The flags that say how to read a file, for the commands that need no rig file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# By the key of the rig file's `reading`: the flag's type, its help, and the least value of a line number.
_FLAGS: dict[str, tuple[type, str, int | None]] = {
    "encoding": (str, "The text's encoding, such as cp1251, cp932 or gbk.", None),
    "header_row": (int, "The line of the column names, or 0 if none.", 0),
    "data_row": (int, "The line of the first readings.", 1),
    "separator": (str, "comma, semicolon, tab, space, or one sign.", None),
    "decimal": (str, "The decimal mark: point or comma.", None),
    "wrapped": (bool, "Whether one signal runs on from line to line.", None),
    "sheet": (str, "The one sheet to read, by name or number.", None),
    "time_column": (str, "The time column's name or number, or none.", None),
    "time_unit": (str, "The unit of time: s, ms, us, ns, min or h.", None),
    "sensor_column": (str, "The column that names each row's sensor, or none.", None),
    "resample": (bool, "Whether to interpolate unevenly timed rows.", None),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `reading` argument with the flags. It gets those that were given, by key."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        reading = {key: value for key in _FLAGS if (value := arguments.pop(key)) is not None}
        command(reading=reading, **arguments)

    signature = inspect.signature(command)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    vars(run)["__signature__"] = signature.replace(parameters=[*own, *map(_parameter, _FLAGS)])
    return run


def _parameter(key: str) -> inspect.Parameter:
    kind, text, least = _FLAGS[key]
    metavar = key.rpartition("_")[2].upper()
    option = typer.Option(help=text, min=least, metavar=metavar, rich_help_panel="How to read the file")
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
