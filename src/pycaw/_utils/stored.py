"""Fits as arrays and JSON, without pickle."""

from __future__ import annotations

import dataclasses
import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import VERSIONS, read_archive, write_archive
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath

_CLASSES: dict[str, type[Stored]] = {}
_MUTABLE = re.compile(r"\b(\w*dict|Dict|\w*Mapping|list|List|set|Set|\w*Series|DataFrame)\b")
_ALLOWED = "arrays, numbers, text, None, fits, models and tuples of these"


class _UnknownClassError(Exception):
    """A file names a user's class. It is never imported on the file's word."""


class Stored:
    """A dataclass that can be part of a saved fit: `class X(Stored, stored_as="x")`.

    Fields hold arrays, numbers, text, None, tuples or other stored classes. The `stored_as` name
    and the fields' stored names are the file format, which `tests/stored_fields.txt` pins. A class
    without `stored_as` is stored under its module and name.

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
        cls._stored_as = stored_as or _place(cls)
        # The same class may be defined again, as when a notebook's cell is run twice.
        if _place(other := _CLASSES.get(cls._stored_as, cls)) != _place(cls):
            raise InputError(
                f"{cls.__name__} cannot be stored as {stored_as!r}, since {_place(other)} is"
            )
        _CLASSES[cls._stored_as] = cls

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of pickle and deepcopy writable.
        for name, value in state.items():
            vars(self)[name] = _map_arrays(value, _read_only_view)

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


def _place(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def refuse_mutable_fields(cls: type) -> None:
    for name, annotation in inspect.get_annotations(cls).items():
        text = annotation.__name__ if type(annotation) is type else str(annotation)
        if "ClassVar" not in text and (found := _MUTABLE.search(text)):
            raise InputError(
                f"the field {name} of {cls.__name__} is a {found[0]}, which cannot be saved "
                f"with it; a fit holds {_ALLOWED}"
            )


def owned(value: Any) -> Any:
    """`value` with read-only arrays that share no memory with anyone else's."""
    return _map_arrays(value, _owned_array)


def _map_arrays(value: Any, function: Callable[[NDArray[Any]], NDArray[Any]]) -> Any:
    if type(value) is tuple:
        return tuple(_map_arrays(item, function) for item in value)
    return function(value) if isinstance(value, np.ndarray) else value


def _owned_array(array: NDArray[Any]) -> NDArray[Any]:
    if array.flags.writeable or not array.flags.owndata:
        array = array.copy()
        array.flags.writeable = False
    return array


def _read_only_view(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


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
    except _UnknownClassError as error:
        raise InputError(
            f"{path} holds a fit with the class {error}, which is not defined here; define or "
            "import it first"
        ) from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or holds a model from a newer pycaw: {error!r}"
        ) from None


def _encode(value: Any, key: str, arrays: dict[str, NDArray[Any]]) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[key] = value
        return {"array": key}
    if type(value) is tuple:
        return [_encode(item, f"{key}.{i}", arrays) for i, item in enumerate(value)]
    if isinstance(value, Stored):
        fields = {
            stored: _encode(getattr(value, attribute), f"{key}.{stored}", arrays)
            for attribute, stored in value._stored_names().items()
        }
        return {"class": value._stored_as, "fields": fields}
    if value is None or isinstance(value, str | int | float | np.integer | np.floating | np.bool_):
        return value
    raise InputError(
        f"{key} is a {type(value).__name__}, which cannot be saved; use pickle, or only {_ALLOWED}"
    )


def _decode(value: Any, arrays: dict[str, NDArray[Any]], version: int) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays, version) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _read_only_view(arrays[value["array"]])
    cls = _class_named(value["class"])
    fields = {name: _decode(item, arrays, version) for name, item in value["fields"].items()}
    fields = cls._upgrade(fields, version)
    fields = {cls._attributes.get(name, name): item for name, item in fields.items()}
    late = {own.name for own in dataclasses.fields(cls) if not own.init}  # type: ignore[arg-type]
    stored = cls(**{name: item for name, item in fields.items() if name not in late})
    for name in late & fields.keys():
        object.__setattr__(stored, name, fields[name])
    return stored


def _class_named(name: str) -> type[Stored]:
    module, is_place, inner = name.rpartition(":")
    # Dask and joblib make copies of a script's classes, so the module's own comes first.
    found = getattr(sys.modules.get(module), inner, None)
    if isinstance(found, type) and issubclass(found, Stored):
        return found
    if is_place and name not in _CLASSES:
        raise _UnknownClassError(name)
    return _CLASSES[name]
