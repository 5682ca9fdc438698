"""TOML files checked against a pydantic model: bench files, register maps and plans."""

import json
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from labctl.errors import InputError, suggest
from labctl.files.text import read_bytes, read_text

_Model = TypeVar("_Model", bound=BaseModel)
_Location = Sequence[int | str]
_MOST_PROBLEMS = 5
_MAX_BYTES = 2**24


def read_toml(path: str | Path, model: type[_Model]) -> _Model:
    """Read and validate a file. An unknown key is an error unless its model sets `extra="allow"`."""
    text = read_text(path, _MAX_BYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # not only TOMLDecodeError: a vast integer too
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from None
    _check_code_page(path, text, data)
    # A misspelt key that is ignored would leave a limit at its default without a word.
    problems = list(_unknown_keys(model, data, ()))
    try:
        result = model.model_validate(data)
    except ValidationError as error:
        problems += [
            _describe(model, data, detail)
            for detail in error.errors()
            if not (problems and detail["type"] == "extra_forbidden")
        ]
    if problems:
        raise InputError(f"{path}: " + "\n  ".join(list(dict.fromkeys(problems))[:_MOST_PROBLEMS]))
    return result


def _check_code_page(path: str | Path, text: str, data: dict[str, Any]) -> None:
    """Refuse a name or a path that was read as Western but, with three accents in a row, is not."""
    run = re.search(r"[^\x00-\x7f]{3}", json.dumps(data, ensure_ascii=False, default=str))
    if run and run[0] in text and sys.platform != "win32":
        raw = read_bytes(path)
        if b"\0" not in raw and run[0].encode() not in raw:
            line = text.count("\n", 0, text.index(run[0])) + 1
            raise InputError(f"{path}, line {line}: the text is in an unknown code page. Save it as UTF-8.")


def _syntax_hint(text: str, message: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return " It has typographic quotes; use straight ones."
    if "\xa0" in text:
        return " It has non-breaking spaces; use plain ones."
    if "\\" in message or "hex value" in message:
        return " Put a Windows path in single quotes."
    return " Text needs quotes, and numbers a decimal point." if "line" in message else ""


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    fields = {}
    for name, field in model.model_fields.items():
        alias = field.validation_alias
        for key in getattr(alias, "choices", [alias or name]):
            fields[str(key)] = field.annotation
        if model.model_config.get("populate_by_name") or model.model_config.get("validate_by_name"):
            fields[name] = field.annotation
    return fields


def _alternatives(annotation: Any) -> list[Any]:
    """The models and containers that an annotation allows, with unions and `Annotated` opened."""
    kind = get_origin(annotation) or annotation
    if kind is Sequence or (isinstance(kind, type) and issubclass(kind, BaseModel | Mapping | list | tuple)):
        return [annotation]
    return [found for part in get_args(annotation) for found in _alternatives(part)]


def _is_model(annotation: Any) -> bool:
    return not get_origin(annotation) and issubclass(annotation, BaseModel)


def _unknown_keys(annotation: Any, value: object, location: _Location) -> Iterator[str]:
    """Of the alternatives of a union, the one with the fewest unknown keys is taken as meant."""
    if isinstance(value, dict | list):
        found = (list(_unknown_keys_of(one, value, location)) for one in _alternatives(annotation))
        yield from min(found, key=len, default=[])


def _unknown_keys_of(
    annotation: Any, value: dict[str, Any] | list[Any], location: _Location
) -> Iterator[str]:
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if not _is_model(annotation):
            parts = [part for part in get_args(annotation) if part is not Ellipsis]
            yield from _unknown_keys(parts[-1] if parts else None, item, (*location, key))
        elif key in (fields := _fields(annotation)):
            yield from _unknown_keys(fields[str(key)], item, (*location, key))
        elif isinstance(key, str) and not _takes_any_key(annotation):
            yield f"unknown key '{_dotted((*location, key))}'. {suggest(key, fields)}"


def _takes_any_key(model: type[BaseModel]) -> bool:
    """A model that rewrites its input before validating decides for itself which keys it knows."""
    validators = model.__pydantic_decorators__.model_validators.values()
    return model.model_config.get("extra") == "allow" or any(v.info.mode != "after" for v in validators)


def _describe(model: type[BaseModel], data: Any, detail: Mapping[str, Any]) -> str:
    # pydantic mixes the names of union members into the location; only the file's own keys are kept.
    keys = []
    for key in detail["loc"]:
        if (isinstance(data, dict) and key in data) or (isinstance(data, list) and key in range(len(data))):
            keys.append(key)
            data = data[key]
    if detail["type"] == "missing":
        return f"the key '{_dotted([*keys, detail['loc'][-1]])}' is missing."
    if detail["type"] == "extra_forbidden":
        return f"unknown key '{_dotted(keys)}'. {suggest(str(detail['loc'][-1]), _all_keys(model, set()))}"
    where = f"'{_dotted(keys)}'" if keys else ""
    if keys and not isinstance(data, dict | list):
        where += f" = {data!r}"
    cause = detail["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{where}: {cause}".removeprefix(": ") + ("" if cause.endswith("?") else ".")


def _all_keys(annotation: Any, seen: set[Any]) -> set[str]:
    if annotation in seen:
        return set()
    seen.add(annotation)
    keys: set[str] = set()
    for one in _alternatives(annotation):
        fields = _fields(one) if _is_model(one) else {}
        keys.update(fields, *(_all_keys(part, seen) for part in (*fields.values(), *get_args(one))))
    return keys


def _dotted(location: _Location) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in location).lstrip(".")
