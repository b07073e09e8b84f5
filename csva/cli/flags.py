"""The flag of each declared option, and the Python keywords that the flags give."""

import argparse
import re
from argparse import ArgumentParser, Namespace
from typing import Any

from csva.options.declaring import Option, Options


def _help(declared: Option, options: Options) -> str:
    """The option's help, with the flags of the options that it names, and with its default."""

    def spelled(match: re.Match[str]) -> str:
        return (match[1] in options and options[match[1]].flag) or match[1]

    text = re.sub("`(.+?)`", spelled, declared.description).replace("%", "%%")
    return text + " Repeatable." if declared.gather and declared.name != "momentum" else text


def add_flags(parser: ArgumentParser, options: Options) -> None:
    """Add a flag for each option, under the title of its group."""
    titles = dict.fromkeys(declared.title for declared in options.values())
    groups = {title: parser.add_argument_group(title) for title in titles}
    for name, declared in options.items():
        if not declared.flag:
            continue
        form: dict[str, Any]
        if declared.metavar:
            form = {"metavar": declared.metavar, "action": "append" if declared.gather else "store"}
        elif declared.default is None:
            form = {"action": argparse.BooleanOptionalAction}
        else:
            form = {"action": "store_true"}
        text = _help(declared, options)
        groups[declared.title].add_argument(declared.flag, dest=name, help=text, **form)


def keywords(flags: Namespace, options: Options) -> dict[str, Any]:
    """By name, the value of each of these options whose flag was given."""
    return {
        name: declared.gather(given) if declared.gather else given
        for name, declared in options.items()
        if (given := getattr(flags, name, None)) is not None and given is not declared.default
    }


def with_defaults(flags: Namespace, options: Options) -> dict[str, Any]:
    """By name, the value of each of these options: its flag's, or else its default."""
    return {name: declared.default for name, declared in options.items()} | keywords(flags, options)
