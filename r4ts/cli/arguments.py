"""What is done to the arguments before typer reads them: URLs are kept in their place, and --config is read.

A notification URL is a secret, and most errors quote the value that they refuse. So a URL is turned away here
unless an option that takes one is about to receive it. No other code sees one, or can print or store it.
"""

import re
import tomllib
from collections.abc import Sequence
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import typer

from r4ts.errors import InputError
from r4ts.wording import holds_url, without_url

TAKE_URLS = ("notify", "scheduler", "note")
# These are relative to the file, since cron starts in another folder.
_PATHS = ("source", "events", "exog", "state", "weights", "groups", "out")
_NOT_SETTINGS = ("config", "rebuild", "replace_history")


def _misplaced_url(place: str, remedy: str) -> InputError:
    return InputError(f"{place} cannot be a URL. It is not shown, since it may hold a token. {remedy}")


def check_urls(group: Any, arguments: Sequence[str]) -> None:
    """Refuse a URL that is not the value of an option that takes one. `group` is the app as a command."""
    if not holds_url(arguments):
        return
    arguments = [without_url(argument) for argument in arguments]
    at = next((k for k, argument in enumerate(arguments) if argument in group.commands), len(arguments))
    if holds_url(arguments[: at + 1]):
        raise _misplaced_url("The command", "Begin with one that r4ts --help lists, such as watch.")
    command = group.commands[arguments[at]]
    context = command.context_class(command)
    try:
        given, extra, _ = command.make_parser(context).parse_args(arguments[at + 1 :])
    except Exception as error:  # a usage error, whose class has moved between releases of typer
        raise InputError(f"{error}. r4ts {command.name} --help lists the options.") from None
    remedy = "Put --notify before each notification URL." if command.name == "watch" else ""
    for option in command.params:
        if option.name in TAKE_URLS or not holds_url(given.get(option.name)):
            continue
        if option.param_type_name == "argument":
            raise _misplaced_url(f"The {option.name}", remedy or "To read a download, save it as a file.")
        raise _misplaced_url(option.opts[0], f"Give {option.opts[0]} a value of its own. {remedy}".strip())
    if holds_url(extra):
        raise _misplaced_url(f"An argument of {command.name}", "Leave it out.")


def use_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults, so that they are checked as those of the command line are."""
    if path is None:
        return None
    options = {
        str(option.name): option for option in context.command.params if option.name not in _NOT_SETTINGS
    }
    defaults = {}
    for key, value in _read_config(path.expanduser()).items():
        name = key.replace("-", "_")
        if name not in options:
            near = get_close_matches(name, options, 1)
            remedy = f"Did you mean {near[0]}?" if near else "r4ts watch --help lists the options."
            raise InputError(f"{path}: {without_url(key)} is not a setting of watch. {remedy}")
        if name == "mute" and isinstance(value, dict):
            _check_mute_table(path, value, options)
        if name not in TAKE_URLS and holds_url(value):
            raise _misplaced_url(f"{path}: {name}", "Notification URLs go in notify, above any [table].")
        defaults[name] = _default(path, name, value, options[name])
    context.default_map = defaults
    return path


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, as TOML must be. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        fault = " (at ".join(map(without_url, str(error).rsplit(" (at ", 1)))  # it may quote a key
        raise InputError(f"{path} is not valid TOML: {fault}. Correct it.") from None


def _check_mute_table(path: Path, table: dict[str, Any], options: dict[str, Any]) -> None:
    """Every line below [mute] belongs to it, even one that was meant as a setting."""
    for key, value in table.items():
        is_day = re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(value))
        if key.replace("-", "_") in options and not is_day:
            raise InputError(
                f"{path}: {key} stands under [mute], so it is read as a series. Move it above [mute]."
            )


def _default(path: Path, name: str, value: Any, option: Any) -> Any:
    """The value as the command line would give it. No message shows it, since it may hold a token."""
    if getattr(option, "is_flag", False):
        if not isinstance(value, bool):
            raise InputError(f"{path}: {name} must be true or false, without quotes.")
        return value
    if name == "mute" and isinstance(value, dict):
        if any(isinstance(day, dict) for day in value.values()):
            raise InputError(f'{path}: in mute, put a name that holds a dot in quotes, as in "BRK.B".')
        value = [f"{series}={day}" for series, day in value.items()]
    several = option.multiple or option.nargs != 1
    items = value if several and isinstance(value, list) else [value]
    if not all(isinstance(item, str | int | float | date) and not isinstance(item, bool) for item in items):
        allowed = "text, or a list of texts" if several else "text or a number"
        raise InputError(f"{path}: {name} must be {allowed}.")
    texts = [str(item) for item in items]
    if name in _PATHS:
        folder = path.expanduser().parent
        texts = [text if text == "-" else str(folder / Path(text).expanduser()) for text in texts]
    return texts if several else texts[0]
