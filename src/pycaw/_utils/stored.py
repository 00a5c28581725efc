"""Fits as arrays and JSON, without pickle."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import VERSIONS, read_archive, write_archive
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath

_CLASSES: dict[str, type[Stored]] = {}


class Stored:
    """A dataclass that can be part of a saved fit: `class X(Stored, stored_as="x")`.

    Fields hold arrays, numbers, text, None, tuples or other stored classes. The `stored_as` name
    and the fields' stored names are the file format, which `tests/stored_fields.txt` pins.

    A field is stored under its own name unless `stored_fields` maps another name to it, so an
    attribute is renamed with `stored_fields={"old_name": "new_name"}`. Subclasses inherit the
    mapping. A new field needs a default, and any other change needs `_upgrade`.
    """

    _stored_as: ClassVar[str]
    _attributes: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(
        cls,
        stored_as: str | None = None,
        stored_fields: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        super().__init_subclass__(**options)
        cls._attributes = {**cls._attributes, **(stored_fields or {})}
        if stored_as is not None:
            cls._stored_as = stored_as
            _CLASSES[stored_as] = cls

    @classmethod
    def _stored_names(cls) -> dict[str, str]:
        """Each attribute's name in a file."""
        renamed = {attribute: stored for stored, attribute in cls._attributes.items()}
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return {field.name: renamed.get(field.name, field.name) for field in fields}

    @classmethod
    def _upgrade(cls, fields: dict[str, Any], version: int) -> dict[str, Any]:
        """Today's fields from those of a file of format `version`, both by their stored names."""
        return fields


def use_plain_integers(spec: object) -> None:
    """Turns a frozen dataclass's NumPy integers into Python's, whose products cannot overflow."""
    for name, value in list(vars(spec).items()):
        if isinstance(value, np.integer):
            object.__setattr__(spec, name, int(value))


def save_fit(fit: Stored, path: StrPath) -> None:
    arrays: dict[str, NDArray[Any]] = {}
    tree = _encode(fit, "fit", arrays)
    write_archive(
        os.path.expanduser(path), "fit", arrays, {"fit": tree, "version": VERSIONS["fit"]}
    )


def read_fit(path: StrPath) -> Any:
    arrays, meta = read_archive(os.path.expanduser(path), "fit")
    if "fit" not in meta:
        raise InputError(f"{path} holds no fitted model; open a series with pycaw.load")
    try:
        return _decode(meta["fit"], arrays, meta.get("version", 1))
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
    if isinstance(value, Stored):
        fields = {
            stored: _encode(getattr(value, attribute), f"{key}.{stored}", arrays)
            for attribute, stored in value._stored_names().items()
        }
        return {"class": value._stored_as, "fields": fields}
    return value


def _decode(value: Any, arrays: dict[str, NDArray[Any]], version: int) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays, version) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    cls = _CLASSES[value["class"]]
    fields = {name: _decode(item, arrays, version) for name, item in value["fields"].items()}
    fields = cls._upgrade(fields, version)
    return cls(**{cls._attributes.get(name, name): item for name, item in fields.items()})
