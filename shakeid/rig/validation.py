"""Checks data against the schema, and puts pydantic's complaints in the user's words."""

import dataclasses
import re
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from daq.errors import InputError, suggest
from estimator.errors import ModelError, Place
from shakeid.rig.text import RigText

MAX_SHOWN = 5
Schema = TypeVar("Schema", bound=BaseModel)


def validate(schema: type[Schema], source: RigText) -> Schema:
    if not isinstance(source.data, dict):
        raise source.error((), "a rig file is a YAML mapping with 'model' and 'channels'. 'shakeid init' drafts one.")
    try:
        return schema.model_validate(source.data)
    except ValidationError as error:
        # A mistyped key also shows as a missing one; the typo is the cause, so it goes first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [str(source.error(_place(problem, source.data), _explain(problem, schema))) for problem in problems]
        raise InputError("\n".join(list(dict.fromkeys(lines))[:MAX_SHOWN])) from None


def validate_options(schema: Any, options: dict[str, Any], source: RigText, place: Place) -> Any:
    """An instance of the dataclass `schema`."""
    known = [field.name for field in dataclasses.fields(schema)]
    for key in options:
        if key not in known:
            raise source.error((*place, key), f"unknown option '{key}'. {suggest(key, known)}")
    try:
        return TypeAdapter(schema).validate_python(options)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem.get("ctx", {}).get("error")
        inner = cause.place if isinstance(cause, ModelError) else problem["loc"]
        raise source.error((*place, *inner), _explain(problem, schema)) from None


def _place(problem: ErrorDetails, data: Any) -> Place:
    """The problem's keys, without the labels that pydantic inserts for the branches of a union."""
    place: list[str | int] = []
    for key in problem["loc"]:
        if (isinstance(data, dict) and key in data) or (isinstance(data, list) and key in range(len(data))):
            place.append(key if isinstance(data, list) else str(key))
            data = data[key]  # type: ignore[index]
    return tuple(place)


def _explain(problem: ErrorDetails, schema: Any) -> str:
    key, found, context = str(problem["loc"][-1]) if problem["loc"] else "", problem["input"], problem.get("ctx", {})
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key '{key}'. {suggest(key, _keys_at(schema, problem['loc'][:-1]))}"
        case "missing":
            return "a value is missing." if key.isdigit() else f"'{key}' is missing. Add it."
        case "union_tag_invalid":
            tags = re.findall(r"'([^']*)'", context["expected_tags"])
            return f"unknown type '{context['tag']}'. {suggest(context['tag'], tags)}"
        case "union_tag_not_found":
            return "'type' is missing. Add it."
        case "value_error":
            return f"{str(context['error']).rstrip('.')}."
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"should hold keys and values, as in {{key: value}}, not {_shown(found)}."
        case "float_parsing" if re.fullmatch(r"[-+\d]+,\d+", str(found)):
            return f"should be a number, not {_shown(found)}. Write a decimal point, and no thousands separator."
        case "float_parsing" | "float_type":
            return f"should be a plain number, not {_shown(found)}."
        case "too_long":
            return f"has {context['actual_length'] or len(found)} entries; the limit is {context['max_length']}."
        case "too_short":
            return f"needs at least {context['min_length']} entry."
    return f"{problem['msg'].removeprefix('Input ')}; found {_shown(found)}."


def _shown(value: object) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:59]}…"


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _keys_at(schema: type[BaseModel], location: Place) -> list[str]:
    """The keys that the section at pydantic's `location` accepts."""
    sections = [schema]
    for key in location:
        inner = [s for section in sections if key in section.model_fields for s in _sections(_type_of(section, key))]
        tagged = [s for s in sections if "type" in s.model_fields and key in typing.get_args(_type_of(s, "type"))]
        sections = tagged or inner or sections
    return [field.alias or name for section in sections for name, field in section.model_fields.items()]


def _type_of(section: type[BaseModel], key: str | int) -> Any:
    return section.model_fields[str(key)].annotation
