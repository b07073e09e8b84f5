"""An option is a dataclass's field. Nothing heavy is imported here, so that `--help` is quick."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from typing import Any, ClassVar, Literal, TypeVar, cast

from csva.errors import InputError
from csva.numbers import switch

Function = TypeVar("Function", bound=Callable[..., Any])
Recorded = Literal["always", "if set", "never"]


@dataclass(frozen=True)
class Option:
    """What `option` has declared, with what its field and its group add."""

    default: Any
    help: str
    metavar: str | None
    parse: Callable[[Any], Any] | None
    flag: str | None
    gather: Callable[[list[str]], Any] | None
    recorded: Recorded
    name: str = ""
    annotation: Any = Any
    title: str = ""
    only_for: str | None = None

    @property
    def description(self) -> str:
        """The help, which ends with the default if that is a number or a name."""
        is_plain = self.metavar and self.default not in (None, ())
        return f"{self.help} By default {self.default}." if is_plain else self.help


Options = dict[str, Option]


class OptionGroup:
    """A frozen dataclass whose fields are made by `option`."""

    title: ClassVar[str]
    """Of its flags, in `--help`."""
    only_for: ClassVar[str | None] = None
    """The representation that takes these options, if not every one does."""


def option(
    default: Any,
    help: str,
    metavar: str | None = None,
    parse: Callable[[Any], Any] | None = None,
    *,
    flag: str | None = None,
    gather: Callable[[list[str]], Any] | None = None,
    recorded: Recorded = "if set",
) -> Any:
    """The field of an option, which is a Python keyword under its name, and a flag.

    Args:
        default: None leaves the value to whatever uses it.
        help: For `--help` and for docstrings. Other options are named in backquotes.
        metavar: What the flag's value is called. Without one the option is a switch, whose flag
            has a `--no-` form if the default is None.
        parse: Checks what the user gave, which may be text, and returns the value.
        flag: If that is not the name with hyphens. An empty one leaves the option to Python.
        gather: For a flag that may be repeated: makes one value of the list of its texts.
        recorded: When a result's `request` holds it. A resumed scan must agree on what that holds,
            so only an option that changes no number is never recorded.
    """
    declared = Option(default, help, metavar, parse, flag, gather, recorded)
    return field(default=default, metadata={"option": declared})


def options_of(group: Any) -> Options:
    """By name, the options that an `OptionGroup` declares."""
    options = {}
    for member in (member for member in fields(group) if "option" in member.metadata):
        declared = member.metadata["option"]
        options[member.name] = replace(
            declared,
            name=member.name,
            annotation=member.type,
            flag="--" + member.name.replace("_", "-") if declared.flag is None else declared.flag,
            title=group.title,
            only_for=group.only_for,
        )
    return options


def only(options: Options, *names: str) -> Options:
    """Those of the options that have these names."""
    return {name: options[name] for name in names}


def without(options: Options, *names: str) -> Options:
    """Those of the options that have other names."""
    return {name: declared for name, declared in options.items() if name not in names}


def among(given: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """Those of the given values that belong to these options and are not None."""
    return {name: value for name, value in given.items() if name in options and value is not None}


def parsed(given: Mapping[str, Any], group: Any, **defaults: Any) -> dict[str, Any]:
    """The values to make a group of, from what a user gave. None stands for the default."""
    values = defaults | {name: value for name, value in given.items() if value is not None}
    for name, declared in options_of(group).items():
        if name in values and (parse := declared.parse if declared.metavar else bool):
            values[name] = parse(values[name])
    return values


def recorded(settings: Any) -> dict[str, Any]:
    """The values that a result's `request` holds of an instance of an `OptionGroup`."""
    return {
        name: getattr(settings, name)
        for name, declared in options_of(type(settings)).items()
        if declared.recorded == "always"
        or (declared.recorded == "if set" and getattr(settings, name) != declared.default)
    }


def applying_to(representation: str, given: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """The given values of this representation's options.

    A value for another representation is refused, unless it is None, False or an empty list.
    """
    values = {}
    for name, value in among(given, options).items():
        declared = options[name]
        if declared.only_for in (None, representation):
            values[name] = value
        elif value if declared.metavar is None or declared.gather else True:
            spelling = declared.flag or f"`{name}`"
            raise InputError(f"{spelling} applies only to --representation {declared.only_for}")
    return values


def taking(options: Options) -> Callable[[Function], Function]:
    """A decorator that makes these options the keywords of a function with `**options`.

    They enter its signature and its docstring, and it gets those that were given and are not None.
    It may have some of them as arguments of its own.
    """

    def decorated(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        # To give a value is a choice, which the other representation refuses. None is no choice.
        keywords = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None if declared.metavar else declared.default,
                annotation=declared.annotation,
            )
            for name, declared in options.items()
            if name not in signature.parameters
        ]
        known = {parameter.name for parameter in (*named, *keywords)}

        @wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in sorted(given.keys() - known):
                raise TypeError(
                    f"{function.__qualname__}() got an unexpected keyword argument {name!r}"
                )
            for keyword in keywords:
                if given.get(keyword.name) is None:
                    given.pop(keyword.name, None)
            for name, value in among(given, options).items():
                if not options[name].metavar:
                    given[name] = switch(value, name)
            return function(*arguments, **given)

        entries = ""
        for name, declared in options.items():
            has_own_default = name in signature.parameters
            entries += f"\n    {name}: {declared.help if has_own_default else declared.description}"
        text, returns = inspect.getdoc(function) or "", "\n\nReturns:"
        heading = "" if "\nArgs:" in text else "\n\nArgs:"
        checked.__doc__ = text.replace(returns, heading + entries + returns)
        checked.__signature__ = signature.replace(parameters=named + keywords)  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorated
