from pathlib import Path

from tests.commands import listed
from winze_fleet.formats.site_file import keys
from winze_fleet.records.settings.rock import Rock
from winze_fleet.records.settings.site import SiteSettings

DOCS = Path(__file__).parents[2] / "docs"


def manual():
    return "".join(page.read_text() for page in DOCS.glob("*.md"))


def settings_table():
    defaults = SiteSettings(format=1, rock=Rock(vp=5000, vs=3000))
    for name, key in keys().items():
        value = defaults
        for part in name.split("."):
            value = getattr(value, part, None)
        if name in ("rock.vp", "rock.vs") or name.startswith("georeference"):
            value = "from `init`"
        if name != "format":
            yield f"| `{name}` | {'unset' if value is None else value} | {key.meaning} |"


def test_the_settings_page_has_every_key_as_the_code_defines_it():
    assert "\n".join(settings_table()) in (DOCS / "settings.md").read_text()


def test_the_manual_names_every_field(site):
    text = manual()
    fields = [*listed(site, "events", "show", 1), *listed(site, "blasts", "list")[0]]
    assert [field for field in fields if f"`{field}`" not in text] == []
