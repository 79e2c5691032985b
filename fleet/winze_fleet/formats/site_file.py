"""`site.toml`: read with every key checked, and changed without losing its comments."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import tomlkit
from msgspec import inspect

from winze_fleet.records.settings.site import FORMAT, SiteSettings
from winze_shared.errors import SettingsError
from winze_shared.toml_file import read_toml

ANY_NAME = "NAME"
"""In a key, stands for a name of the user's choosing."""
_FIXED = ("format", "georeference.latitude", "georeference.longitude")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_HEADER = "Winze site settings. `winze config show` lists every key with its meaning."


class Key(NamedTuple):
    name: str
    meaning: str
    kind: inspect.Type


def keys() -> dict[str, Key]:
    """Return every setting by its dotted name."""
    return {key.name: key for key in _walk("", inspect.type_info(SiteSettings))}


def find_key(name: str) -> tuple[Key, list[str]] | None:
    """Return a setting and the path of tables to it. A user's own names may hold dots."""
    for key in keys().values():
        parts = ["(.+)" if part == ANY_NAME else f"({part})" for part in key.name.split(".")]
        if match := re.fullmatch(r"\.".join(parts), name):
            return key, list(match.groups())
    return None


def _walk(name: str, kind: inspect.Type, meaning: str = "") -> Iterator[Key]:
    if isinstance(kind, inspect.UnionType):
        yield from _walk(name, kind.types[0], meaning)
    elif isinstance(kind, inspect.Metadata):
        yield from _walk(name, kind.type, (kind.extra_json_schema or {}).get("description", ""))
    elif isinstance(kind, inspect.DictType):
        yield from _walk(f"{name}.{ANY_NAME}", kind.value_type, meaning)
    elif isinstance(kind, inspect.StructType):
        for field in kind.fields:
            yield from _walk(f"{name}.{field.name}".lstrip("."), field.type)
    else:
        yield Key(name, meaning, kind)


def read_settings(path: Path) -> SiteSettings:
    return check_settings(read_toml(path)[1], f"{path}: ")


def check_settings(tree: Mapping[str, Any], where: str = "") -> SiteSettings:
    """Return the settings, or raise an error that names the key at fault."""
    if isinstance(version := tree.get("format"), int) and version != FORMAT:
        raise SettingsError(f"{where}the settings are in format {version}; upgrade Winze.")
    try:
        return msgspec.convert(tree, SiteSettings)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
    name = re.sub(r"\[\d+\]|`", "", place.replace("[...]", f".{ANY_NAME}"))
    if field := re.fullmatch(
        r"Object (contains unknown|missing required) field `(.*)`", problem, re.S
    ):
        name = f"{name}.{field[2]}".lstrip(".")
        text = _unknown(name) if field[1] == "contains unknown" else f"{name} is missing; add it."
    elif name in keys():
        text = f"{name} must be {_expected(keys()[name].kind)}."
    else:
        text = (
            f"{name} must be a table, like [{name}]."
            if problem.startswith("Expected")
            else f"{problem}."
        )
    raise SettingsError(where + text)


def write_settings(path: Path, settings: SiteSettings) -> None:
    tree = msgspec.to_builtins(settings)
    # Written out in full, so that a site's rock never changes with a later default.
    tree["rock"] = msgspec.structs.asdict(settings.rock)
    _replace(path, f"# {_HEADER}\n{tomlkit.dumps(tree)}")


def change_settings(path: Path, changes: Mapping[str, str | None]) -> SiteSettings:
    """Set keys to values as a person typed them, or unset them with None: all or none."""
    document = tomlkit.parse(read_toml(path)[0])
    for name, text in changes.items():
        if name in _FIXED:
            raise SettingsError(f"{name} is fixed by `winze init`; make a new site to change it.")
        found = find_key(name)
        *sections, leaf = found[1] if found else name.split(".")
        table: Any = document
        for depth, section in enumerate(sections, 1):
            table = table.setdefault(section, tomlkit.table(depth < len(sections) or None))
            if not isinstance(table, Mapping):
                heading = ".".join(sections[:depth])
                raise SettingsError(f"{path}: {heading} must be a table, like [{heading}].")
        if text is None and (found or leaf in table):
            table.pop(leaf, None)
        elif found and text is not None:
            table[leaf] = _typed(text, found[0].kind)
        else:
            raise SettingsError(_unknown(name))
    written = tomlkit.dumps(document)
    settings = check_settings(tomllib.loads(written))
    _replace(path, written)
    return settings


def _typed(text: str, kind: inspect.Type) -> object:
    if isinstance(kind, inspect.Metadata):
        return _typed(text, kind.type)
    if isinstance(kind, inspect.StrType | inspect.LiteralType):
        return text
    if isinstance(kind, inspect.BoolType):
        return _FLAGS.get(text.lower(), text)
    if isinstance(kind, inspect.TupleType | inspect.VarTupleType):
        item = kind.item_types[0] if isinstance(kind, inspect.TupleType) else kind.item_type
        parts = (part.strip(" '\"") for part in text.strip("[] ").split(","))
        return [_typed(part, item) for part in parts if part]
    try:
        return int(text) if isinstance(kind, inspect.IntType) else float(text)
    except ValueError:
        return text


def _expected(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        whole = "whole " if isinstance(kind, inspect.IntType) else ""
        return f"a {whole}number" + (f" from {kind.ge:g} to {kind.le:g}" if kind.le else "")
    if isinstance(kind, inspect.TupleType):
        return f"a list of {len(kind.item_types)} numbers"
    if isinstance(kind, inspect.VarTupleType):
        return "a list, with commas between its items"
    if isinstance(kind, inspect.LiteralType):
        return f"one of {', '.join(map(str, kind.values))}"
    return "true or false" if isinstance(kind, inspect.BoolType) else "text in quotes"


def _unknown(name: str) -> str:
    known = list(keys())
    likely = [key for key in known if key.endswith(f".{name.rpartition('.')[2]}")]
    likely = likely or difflib.get_close_matches(name, known, n=1)
    mend = f"did you mean {likely[0]}?" if likely else "`winze config show` lists them."
    return f"{name[:80]!r} is not a setting; {mend}"


def _replace(path: Path, text: str) -> None:
    """Write so that a power cut leaves the old file or the new one, whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
