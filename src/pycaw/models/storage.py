"""Fits as arrays and JSON, without pickle."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import read_archive, write_archive
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath

_CLASSES: dict[str, type[Stored]] = {}


class Stored:
    """A dataclass that can be part of a saved fit: `class X(Stored, stored_as="x")`.

    Fields hold arrays, numbers, text, None, tuples or other stored classes. The `stored_as` name
    and the fields' names are the file format: a new field needs a default, and none is renamed.
    """

    _stored_as: ClassVar[str]

    def __init_subclass__(cls, stored_as: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if stored_as is not None:
            cls._stored_as = stored_as
            _CLASSES[stored_as] = cls


def use_plain_integers(spec: object) -> None:
    """Turns a frozen dataclass's NumPy integers into Python's, whose products cannot overflow."""
    for name, value in list(vars(spec).items()):
        if isinstance(value, np.integer):
            object.__setattr__(spec, name, int(value))


def save_fit(fit: Stored, path: StrPath) -> None:
    arrays: dict[str, NDArray[Any]] = {}
    write_archive(path, "fit", arrays, {"fit": _encode(fit, "fit", arrays)})


def read_fit(path: StrPath) -> Any:
    arrays, meta = read_archive(path, "fit")
    if "fit" not in meta:
        raise InputError(f"{path} holds no fitted model; open a series with pycaw.load")
    try:
        return _decode(meta["fit"], arrays)
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or holds a model from a newer pycaw: {error!r}"
        ) from None


def _encode(value: Any, key: str, arrays: dict[str, NDArray[Any]]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key] = value
        return {"array": key}
    if isinstance(value, tuple):
        return [_encode(item, f"{key}.{i}", arrays) for i, item in enumerate(value)]
    if isinstance(value, Stored) and dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: _encode(getattr(value, name), f"{key}.{name}", arrays) for name in names}
        return {"class": value._stored_as, "fields": fields}
    return value


def _decode(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _decode(item, arrays) for name, item in value["fields"].items()}
    return _CLASSES[value["class"]](**fields)
