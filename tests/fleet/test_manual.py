import re
from pathlib import Path

from msgspec import inspect

from tests.commands import listed
from winze_fleet.formats.setting_keys import ANY_NAME
from winze_fleet.formats.site_file import keys
from winze_fleet.records.settings.site import SiteSettings

DOCS = Path(__file__).parents[2] / "docs"


def manual():
    return "".join(page.read_text() for page in DOCS.glob("*.md"))


def default_of(name):
    kind = inspect.type_info(SiteSettings)
    for part in name.split("."):
        kind = kind.types[0] if isinstance(kind, inspect.UnionType) else kind
        if part == ANY_NAME:
            kind = kind.value_type
        else:
            (field,) = (one for one in kind.fields if one.name == part)
            kind = field.type
    return (
        "required" if field.required else "unset" if field.default in (None, ()) else field.default
    )


def settings_table():
    for name, key in keys().items():
        if name != "format" and not re.match(r"(groups|nodes)\.NAME\.(trigger|picker)", name):
            yield f"| `{name}` | {default_of(name)} | {key.meaning} |"


def test_the_settings_page_has_every_key_as_the_code_defines_it():
    assert "\n".join(settings_table()) in (DOCS / "settings.md").read_text()


def test_the_manual_names_every_field(site):
    text = manual()
    fields = [*listed(site, "events", "show", 1), *listed(site, "blasts", "list")[0]]
    assert [field for field in fields if f"`{field}`" not in text] == []
