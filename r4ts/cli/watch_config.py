"""Options from a TOML file. Each key is an option's name, and the command line overrides it."""

import re
import tomllib
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import typer

from r4ts.cli.arguments import TAKE_URLS, holds_url, misplaced_url, without_url
from r4ts.errors import InputError

# These are relative to the file, since cron starts in another folder.
_PATHS = ("source", "events", "state", "weights", "groups", "out")
_NOT_SETTINGS = ("config", "rebuild", "replace_history")


def use_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults, so that they are checked as those of the command line are."""
    if path is None:
        return None
    options = {
        str(option.name): option for option in context.command.params if option.name not in _NOT_SETTINGS
    }
    defaults = {}
    for key, value in _read(path.expanduser()).items():
        name = key.replace("-", "_")
        if name not in options:
            near = get_close_matches(name, options, 1)
            remedy = f"Did you mean {near[0]}?" if near else "r4ts watch --help lists the options."
            raise InputError(f"{path}: {without_url(key)} is not a setting of watch. {remedy}")
        for inner, item in value.items() if name == "mute" and isinstance(value, dict) else ():
            if inner.replace("-", "_") in options and not _is_day(item):
                raise InputError(
                    f"{path}: {inner} stands under [mute], so it is read as a series. Move it above [mute]."
                )
        if name not in TAKE_URLS and holds_url(value):
            raise misplaced_url(f"{path}: {name}", "Notification URLs go in notify, above any [table].")
        defaults[name] = _default(path, name, value, options[name])
    context.default_map = defaults
    return path


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, as TOML must be. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        fault = " (at ".join(map(without_url, str(error).rsplit(" (at ", 1)))  # it may quote a key
        raise InputError(f"{path} is not valid TOML: {fault}. Correct it.") from None


def _is_day(value: object) -> bool:
    return bool(re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(value)))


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
        raise InputError(
            f"{path}: {name} must be {'text, or a list of texts' if several else 'text or a number'}."
        )
    texts = [str(item) for item in items]
    if name in _PATHS:
        folder = path.expanduser().parent
        texts = [t if t == "-" else str(folder / Path(t).expanduser()) for t in texts]
    return texts if several else texts[0]
