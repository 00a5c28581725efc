"""Dataclasses of options, from which keyword arguments and command-line flags both follow."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, Protocol, TypeVar

from pycaw._utils.checks import one_of, true_or_false

Check = Callable[[str, Any], object]
"""Given an option's name and value, the value in its plain form; or it raises `InputError`."""

MARKET_TIME = "Market time"
CHOOSING = "Choosing rows"
ESTIMATING = "Cleaning and estimating"
READING = "Reading, where a file leaves it open"
RUNNING = "Running"
GROUPS = (MARKET_TIME, CHOOSING, ESTIMATING, READING, RUNNING)

_P = ParamSpec("_P")
_Options = TypeVar("_Options", bound="Settings")
_Result = TypeVar("_Result", covariant=True)


@dataclass(frozen=True)
class Setting:
    group: str
    takes: str | type | Sequence[str]
    """A placeholder for text, the type of a number or a switch, or the choices."""
    help: str | None
    """None for an option that has no flag."""
    check: Check | None = None
    flag: str | None = None
    """Its spellings, where they do not follow from the name."""

    def checked(self, name: str, value: object) -> object:
        if self.check is not None:
            return self.check(name, value)
        if isinstance(self.takes, str | type):
            return true_or_false(name, value) if self.takes is bool else value
        return one_of(name, value, self.takes)


def setting(
    group: str,
    takes: str | type | Sequence[str],
    help: str | None,
    check: Check | None = None,
    *,
    default: object = None,
    flag: str | None = None,
) -> Any:
    """A field of a `Settings` dataclass."""
    described = Setting(group, takes, help, check, flag)
    return dataclasses.field(default=default, metadata={"setting": described})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Checks each field as it is made. None always stands for the default."""

    def __post_init__(self) -> None:
        for name, (default, described) in self._described().items():
            value = getattr(self, name)
            value = default if value is None else described.checked(name, value)
            object.__setattr__(self, name, value)

    @classmethod
    @functools.cache
    def _described(cls) -> Mapping[str, tuple[Any, Setting]]:
        """Each option's default and description, group by group."""
        own = [field for field in dataclasses.fields(cls) if "setting" in field.metadata]
        # A subclass adds the options that matter most, so they come first in their group.
        depth = {name: k for k, base in enumerate(cls.__mro__) for name in vars(base)}
        own.sort(key=lambda f: (GROUPS.index(f.metadata["setting"].group), depth[f.name]))
        return {field.name: (field.default, field.metadata["setting"]) for field in own}


class TakesKeywords(Protocol, Generic[_P, _Result]):
    def __call__(self, data: object, *args: _P.args, **kwargs: _P.kwargs) -> _Result: ...


def with_keywords(
    options: Callable[_P, _Options],
) -> Callable[[Callable[[object, _Options], _Result]], TakesKeywords[_P, _Result]]:
    """Turns `function(data, options)` into one whose keyword arguments are the options' fields."""

    def decorate(function: Callable[[object, _Options], _Result]) -> TakesKeywords[_P, _Result]:
        @functools.wraps(function)
        def called(data: object, *args: _P.args, **keywords: _P.kwargs) -> _Result:
            if args or not keywords.keys() <= fields.keys():
                signature.bind(data, *args, **keywords)  # For its error.
            return function(data, options(*args, **keywords))

        own, fields = inspect.signature(function), inspect.signature(options).parameters
        ordered = [fields[name] for name in options._described()]  # type: ignore[attr-defined]
        signature = own.replace(parameters=[own.parameters["data"], *ordered])
        called.__signature__ = signature  # type: ignore[attr-defined]
        called.__annotations__ = {each.name: each.annotation for each in ordered}
        return called

    return decorate
