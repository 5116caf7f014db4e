"""Reading a site file and its lists of tags, with errors that name the file, the line and the cause."""

import difflib
import logging
import os
import re
import tomllib
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ...schemas.errors import InputError
from ...schemas.settings.alerts import Alert
from ...schemas.settings.assets import AssetEntry
from ...schemas.settings.base import EntryError
from ...schemas.settings.model import PROFILES, model_settings
from ...schemas.settings.plan import FloorPlan
from ...schemas.settings.racks import Door, Rack, Reference
from ...schemas.settings.site import Site
from ...schemas.values.problem import quote
from ..decoding.encodings import Repair, detect_encoding
from .agreement import Fault, disagreements
from .lines import line_of
from .pictures import read_picture
from .references import read_references
from .register import read_register

_log = logging.getLogger("rackloc")
Key = tuple[str | int, ...]
File = str | os.PathLike[str] | None
SETTINGS_BYTES = 1 << 26
_ENCODING_SETTING = re.compile(rb"""^\s*(?:input\.)?encoding\s*=\s*["']([\w-]+)["']""", re.MULTILINE)
_BEFORE_TEXT = re.compile(r"""^[^"'\n]+""", re.MULTILINE)  # before a line's first quote, a no-break space is a mistake
_SHOWN_ERRORS = 5
_ENTRIES: dict[str, type[BaseModel]] = {
    "racks": Rack,
    "doors": Door,
    "references": Reference,
    "assets": AssetEntry,
    "alerts": Alert,
    "plan": FloorPlan,
}


def site_of(site: File | Site, references: File, profile: str | None, assets: File = None) -> Site:
    """As `load_site`, for a program that may hold paths or a loaded site."""
    if not isinstance(site, Site):
        return load_site(site or None, references or None, profile, assets or None)
    if references or profile or assets:
        raise ValueError("assets, references and profile go with the path of a site file, not with a loaded site")
    return site


def load_site(
    path: File = None,
    references: File = None,
    profile: str | None = None,
    assets: File = None,
    *,
    whole: bool = True,
) -> Site:
    """`references` and `assets` add CSV lists to the file's own, and `profile` replaces `model.profile`.

    A command that raises no alerts may be given the site without its lists. It is not `whole`, so its parts need not
    agree.
    """
    path, references, assets = (None if file is None else os.fspath(file) for file in (path, references, assets))
    text = "" if path is None else _site_text(str(path))
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_message(str(path), text, error)) from None
    if profile is not None:
        model_settings(profile)  # refuses an unknown one
        if isinstance(settings.setdefault("model", {}), dict):
            settings["model"]["profile"] = profile
    _inline_schemas(settings, str(path), text)
    try:
        site = Site.model_validate(settings)
    except ValidationError as error:
        raise _refusal([_explain(fault, settings) for fault in error.errors()], str(path), text, {}) from None
    if references is not None:
        site = _with_list(site, "references", references, read_references(_read(references), references, site.input))
    rows: dict[Key, str] = {}
    if assets is not None:
        listed = read_register(_read(assets), assets, site.input)
        rows = {("assets", index): f"{assets}:{line}" for index, line in enumerate(listed, len(site.assets))}
        site = _with_list(site, "assets", assets, listed)
    if whole and (faults := list(islice(disagreements(site), _SHOWN_ERRORS))):
        faults = [(key if key[:2] in rows else _as_written(key, settings), reason) for key, reason in faults]
        raise _refusal(faults, str(path), text, rows)
    return _with_pictures(site, str(path), text, settings) if site.plan else site


def _refusal(faults: list[Fault], path: str, text: str, rows: dict[Key, str]) -> InputError:
    """`rows` has the places of the entries that are not in the site file."""
    places = [rows.get(key[:2]) or f"{_place(path, text, key)}: {_dotted(key)}" for key, _ in faults[:_SHOWN_ERRORS]]
    return InputError("\n".join(f"{place}: {reason}" for place, (_, reason) in zip(places, faults, strict=False)))


def _with_pictures(site: Site, path: str, text: str, settings: dict[str, Any]) -> Site:
    """Finds each plan's picture from the site file's folder, and checks it."""
    plans, floors = [], {entry.floor for entry in site.references if entry.x is not None}
    for index, plan in enumerate(site.plan):
        picture = os.path.abspath(Path(path).parent / os.path.expanduser(plan.picture))
        try:
            read_picture(picture)
        except InputError as error:
            raise InputError(
                f"{_place(path, text, _as_written(('plan', index, 'picture'), settings))}: {error}"
            ) from None
        if floors and plan.floor not in floors:
            if plan.floor is not None or len(floors) > 1 or len(site.plan) > 1:
                names = ", ".join(sorted(quote(floor) if floor else "none" for floor in floors))
                place = _place(path, text, _as_written(("plan", index, "floor"), settings))
                _log.warning("%s: no asset will show on this plan. The reference tags' floors are: %s.", place, names)
            else:
                plan = plan.model_copy(update={"floor": next(iter(floors))})
        plans.append(plan.model_copy(update={"picture": picture}))
    return site.model_copy(update={"plan": tuple(plans)})


def _with_list(site: Site, section: str, path: str, listed: dict[int, dict[str, Any]]) -> Site:
    own = getattr(site, section)
    try:
        return Site.model_validate({**dict(site), section: [*own, *listed.values()]})
    except ValidationError as error:
        key, reason = _explain(error.errors()[0], {})
        line = list(listed)[int(key[1]) - len(own)]
        raise InputError(f"{path}:{line}: {reason}") from None


def _read(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > SETTINGS_BYTES:
        raise InputError(f"{path}: over {SETTINGS_BYTES >> 20} MiB, too large for settings")
    return data


def _site_text(path: str) -> str:
    data = _read(path)
    declared = _ENCODING_SETTING.search(data)
    legacy = declared[1].decode() if declared else None
    try:
        encoding = detect_encoding(data, legacy)
        if encoding == "utf-8":
            text = "\n".join(map(Repair(path, None), data.splitlines()))
        else:
            text = data.decode(encoding, "replace")
    except (LookupError, ValueError):  # validation names the unknown encoding, with its line
        text = data.decode("utf-8", "replace")
    text = re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    return _BEFORE_TEXT.sub(lambda match: match[0].replace("\xa0", " "), text)


def _syntax_message(path: str, text: str, error: Exception) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not found:
        return f"{path}: not valid TOML: {error}"
    line = text.split("\n")[int(found[2]) - 1]
    hint = ""
    if re.search("[\u2018\u2019\u201c-\u201e]", line):
        hint = '; use straight quotes (")'
    elif "\xa0" in line:
        hint = "; the line has a no-break space"
    elif re.search(r"=\s*\d+,\d+\s*(#|$)", line):
        hint = "; write decimals with a point"
    elif re.search(r"=\s*(True|False|TRUE|FALSE|yes|no)\b", line):
        hint = "; write true or false"
    elif re.search(r"=\s*(0\d|\d*[A-Za-z]|\[?\d\d?:\d\d)", line):
        hint = "; text needs quotes"
    return f"{path}:{found[2]}: not valid TOML: {found[1]} in {quote(line.strip())}{hint}"


def _inline_schemas(settings: dict[str, Any], path: str, text: str) -> None:
    """Replaces each schema's path by its text, since workers on other machines get the site but not its files."""
    section = settings.get("input")
    schemas = section.get("schemas") if isinstance(section, dict) else None
    for number, value in schemas.items() if isinstance(schemas, dict) else ():
        if isinstance(value, str) and value.lower().endswith((".avsc", ".json")) and "\0" not in value:
            try:
                data = _read(str(Path(path).parent / value))
            except InputError as error:
                raise InputError(f"{_place(path, text, ('input', 'schemas', number))}: {error}") from None
            schemas[number] = data.decode(detect_encoding(data, None), "replace")  # type: ignore[index]


def _explain(fault: Any, settings: dict[str, Any]) -> Fault:
    key: Key = tuple(part for part in fault["loc"] if part != "[key]")
    section: Any = Site
    if key[0] == "model" and len(key) > 1:  # pydantic puts the profile into the path
        section, key = PROFILES[str(key[1])], ("model", *key[2:])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, EntryError):
        key += cause.path
    key = _as_written(key, settings)
    if fault["type"] == "extra_forbidden":
        return key, _unknown_setting(key, section)
    if fault["type"] == "unknown_profile":
        return (*key, "profile"), f"use one of {', '.join(PROFILES)}"
    if cause is not None:
        return key, str(cause)
    reason = fault["msg"].replace("Input should", "it should").replace("Field required", "it is required")
    reason = re.sub(r"a valid dictionary.*", "a table", reason).replace("a valid tuple", "a list")
    return key, reason if fault["type"] == "missing" else f"{reason}, not {quote(str(fault['input']))}"


def _as_written(key: Key, settings: dict[str, Any]) -> Key:
    """Some lists may be written as one table."""
    if len(key) < 2 or not isinstance(table := settings.get(str(key[0])), dict):
        return key
    if key[0] in ("references", "assets"):
        return key[0], list(table)[int(key[1])]
    return ("plan", *key[2:]) if key[0] == "plan" else key


def _unknown_setting(key: Key, section: type[BaseModel]) -> str:
    if key[0] in _ENTRIES and len(key) > 1:
        section = _ENTRIES[str(key[0])]
    elif key[0] != "model":
        for part in key[:-1]:
            section = type(section.model_fields[str(part)].default)
    name = str(key[-1]).lower()
    if close := difflib.get_close_matches(name, list(section.model_fields), 1):
        return f"there is no such setting; did you mean {close[0]}?"
    if name in Site.model_fields:
        return "there is no such setting here; put it above the first [section]"
    return f"there is no such setting; those here are {', '.join(section.model_fields)}"


def _place(path: str, text: str, key: Key) -> str:
    line = line_of(text, key)
    return path if line is None else f"{path}:{line}"


def _dotted(key: Key) -> str:
    names = [part for part in key if isinstance(part, str)]
    return ".".join(name if re.fullmatch(r"[\w-]{1,60}", name) else quote(name) for name in names)
