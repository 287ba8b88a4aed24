"""What is done to the command line before typer reads it: URLs are kept in their place, and help is tidied.

A notification URL is a secret, and most errors quote the value that they refuse. So a URL is turned away here
unless an option that takes one is about to receive it. No other code sees one, or can print or store it.
"""

import re
from collections.abc import Sequence
from typing import Any

from r4ts.errors import InputError

TAKE_URLS = ("notify", "scheduler", "note")
_URL = re.compile(r"(?<=\w\w)://.*", re.DOTALL)  # one letter before the colon would be a drive on Windows


def holds_url(value: object) -> bool:
    """Whether there is a URL anywhere in a text, or in nested lists and tables of texts."""
    return bool(_URL.search(str(value)))


def without_url(text: str) -> str:
    """The text up to and including the scheme of its first URL."""
    return _URL.sub("://...", text)


def misplaced_url(place: str, remedy: str) -> InputError:
    return InputError(f"{place} cannot be a URL. It is not shown, since it may hold a token. {remedy}")


def check_urls(group: Any, arguments: Sequence[str]) -> None:
    """Refuse a URL that is not the value of an option that takes one. `group` is the app as a command."""
    if not holds_url(arguments):
        return
    arguments = [without_url(argument) for argument in arguments]
    at = next((k for k, argument in enumerate(arguments) if argument in group.commands), len(arguments))
    if holds_url(arguments[: at + 1]):
        raise misplaced_url("The command", "Begin with one that r4ts --help lists, such as watch.")
    command = group.commands[arguments[at]]
    context = command.context_class(command)
    try:
        given, extra, _ = command.make_parser(context).parse_args(arguments[at + 1 :])
    except Exception as error:  # a usage error, whose class has moved between releases of typer
        raise InputError(f"{error}. r4ts {command.name} --help lists the options.") from None
    remedy = "Put --notify before each notification URL." if command.name == "watch" else ""
    for option in command.params:
        if option.name not in TAKE_URLS and holds_url(given.get(option.name)):
            if option.param_type_name == "argument":
                raise misplaced_url(f"The {option.name}", remedy or "To read a download, save it as a file.")
            raise misplaced_url(option.opts[0], f"Give {option.opts[0]} a value of its own. {remedy}".strip())
    if holds_url(extra):
        raise misplaced_url(f"An argument of {command.name}", "Leave it out.")


def hide_types(group: Any) -> None:
    """Keep Python's types, such as <bool> beside a flag, out of --help. Typer has no setting for that."""
    for command in (group, *group.commands.values()):
        for option in command.get_params(command.context_class(command)):
            if option.param_type_name == "argument" or option.is_flag:
                option.display_type_rich = lambda ctx: None
