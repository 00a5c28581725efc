"""Models by name, and the flags that configure them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import click

import pycaw
from pycaw._utils.caw_shape import FORMS, INITIALS, INTERCEPTS
from pycaw._utils.checks import one_of
from pycaw.models.caw.model import RESIDUALS
from pycaw.models.caw.optimize import OPTIMIZERS
from pycaw.models.var import CRITERIA

Command = TypeVar("Command", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Entry:
    build: Callable[..., Any]
    flags: tuple[str, ...] = ()


_CAW_FAMILY = ("asymmetric", "components", "initial")
_CAW_FLAGS = ("order", "form", "intercept", *_CAW_FAMILY, "starts", "seed", "optimizer")
MODELS = {
    "factor-caw": _Entry(pycaw.FactorCAW, ("factors", "residual", *_CAW_FLAGS)),
    "caw": _Entry(pycaw.CAW, _CAW_FLAGS),
    "factor-var": _Entry(pycaw.FactorVAR, ("factors", "lags")),
    "blend": _Entry(pycaw.Blend),
    "close-to-close": _Entry(pycaw.CloseToClose),
    "har-drd": _Entry(pycaw.HARDRD, ("neighbors", "quarticity")),
    "ewma": _Entry(pycaw.EWMA, ("decay",)),
    "random-walk": _Entry(pycaw.RandomWalk),
}
_ARGUMENTS = {"factors": "n_factors", "starts": "n_starts"}


def _order(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        p, q = map(int, text.split(","))
    except ValueError:
        raise click.BadParameter(f"give two whole numbers, as in 1,1; not {text!r}") from None
    return p, q


def _components(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(days) for days in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"give numbers of days, as in 1,5,22; not {text!r}") from None


def _lags(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    return int(text) if text is not None and text.isdecimal() else text


_SWITCH = {"is_flag": True, "default": None}
_FLAGS: dict[str, dict[str, Any]] = {
    "factors": {"type": int, "help": "Number of factors.  [default: from the eigenvalues]"},
    "order": {
        "metavar": "P,Q",
        "callback": _order,
        "help": "CAW lags of S and of the data.  [default: 1,1]",
    },
    "form": {"type": click.Choice(FORMS), "help": "Shape of A and B.  [default: diagonal]"},
    "intercept": {"type": click.Choice(INTERCEPTS), "help": "CAW intercept.  [default: diagonal]"},
    "asymmetric": {**_SWITCH, "help": "A CAW responds to falling days in a way of its own."},
    "components": {
        "metavar": "DAYS,...",
        "callback": _components,
        "help": "A CAW reads the means of so many last days, such as 1,5,22.",
    },
    "initial": {
        "type": click.Choice(INITIALS),
        "help": "A CAW starts at the first day or at the mean.  [default: first]",
    },
    "residual": {
        "type": click.Choice(RESIDUALS),
        "help": "What the factors leave out.  [default: constant]",
    },
    "starts": {"type": int, "help": "Random starts of a CAW fit.  [default: up to 60]"},
    "seed": {"type": int, "help": "Seed of those starts.  [default: 0]"},
    "optimizer": {
        "type": click.Choice(OPTIMIZERS),
        "help": "Who runs BFGS: SciPy, the core, or (auto) SciPy on the core's best start.",
    },
    "lags": {"callback": _lags, "help": f"VAR order, or {', '.join(CRITERIA)}.  [default: 1]"},
    "decay": {"type": float, "help": "EWMA's weight on its last forecast."},
    "neighbors": {**_SWITCH, "help": "HAR-DRD also regresses on the other assets and pairs."},
    "quarticity": {**_SWITCH, "help": "HAR-DRD trusts a noisily measured day less (HARQ)."},
}


def model_options(command: Command) -> Command:
    """Adds the models' flags. `build_models` takes them out of the command's options again."""
    for name, settings in reversed(_FLAGS.items()):
        command = click.option(f"--{name}", **settings)(command)
    return command


def build_models(
    names: list[str], options: dict[str, Any], n_jobs: int | None = None
) -> dict[str, Any]:
    """The named models. A flag that none of them takes is refused rather than ignored."""
    given = {flag: value for flag in _FLAGS if (value := options.pop(flag)) is not None}
    entries = {name: MODELS[one_of("a model", name, MODELS)] for name in names}
    for flag in given:
        if not any(flag in entry.flags for entry in entries.values()):
            takers = [name for name, entry in MODELS.items() if flag in entry.flags]
            raise pycaw.InputError(f"--{flag} applies to {' and '.join(takers)} only")
    return {name: _build(entry, given, n_jobs) for name, entry in entries.items()}


def _build(entry: _Entry, given: dict[str, Any], n_jobs: int | None) -> Any:
    arguments = {_ARGUMENTS.get(flag, flag): given[flag] for flag in entry.flags if flag in given}
    if "order" in arguments:
        arguments["p"], arguments["q"] = arguments.pop("order")
    if "starts" in entry.flags:
        arguments["n_jobs"] = n_jobs
    return entry.build(**arguments)
