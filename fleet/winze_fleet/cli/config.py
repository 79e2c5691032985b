"""`config`."""

from typing import Annotated

import typer

from winze_fleet.cli.options import Format, folder, group, site_of
from winze_fleet.cli.printing import Column, note, show, warn
from winze_shared.errors import WinzeError

app = group("The site's settings, and pushing them to the nodes.")

_NEXT = {
    ("trigger", "picker"): "`winze config push` sends it to the nodes.",
    ("rock", "search", "blasts"): "`winze process --again` applies it to past events.",
    ("broker",): "It applies when `winze serve` next starts.",
}


@app.command("show")
def show_settings(context: typer.Context, form: Format = "table") -> None:
    """Show every setting with its meaning."""
    from winze_fleet.workflows.rows.settings import is_pushed, setting_rows

    with site_of(context) as site:
        show(setting_rows(site), form, [Column("key"), Column("value"), Column("meaning")])
        if not is_pushed(site):
            note("The node settings have changed since the last `winze config push`.")


@app.command("set", context_settings={"ignore_unknown_options": True})
def set_settings(
    context: typer.Context,
    words: Annotated[list[str], typer.Argument(metavar="KEY VALUE...", help="Or KEY=VALUE.")],
) -> None:
    """Change settings, all or none: `config set trigger.on 8 trigger.off 3`."""
    parts = [part for word in words for part in word.split("=", 1)]
    if len(parts) % 2:
        raise WinzeError("Give a value for each key, as in `config set trigger.on 8`.")
    _change(context, dict(zip(parts[::2], parts[1::2], strict=True)))


@app.command()
def unset(
    context: typer.Context, keys: Annotated[list[str], typer.Argument(metavar="KEY...")]
) -> None:
    """Return settings to their defaults."""
    _change(context, dict.fromkeys(keys))


@app.command()
def push(
    context: typer.Context,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the nodes.")
    ] = 15,
) -> None:
    """Send the trigger and picker settings to the nodes, and wait for them to confirm.

    Exit code 1 means that a node has not confirmed. One that is away catches up when it returns.
    """
    from winze_fleet.workflows import rollout
    from winze_fleet.workflows.site import is_served

    with site_of(context) as site:
        version = rollout.publish(site).version
        if not (served := is_served(site.folder)):
            warn(f"`winze serve` is not running; it will send version {version} when it starts.")
        statuses = rollout.await_answers(site, version, wait if served else 0)
    for node, status in statuses.items():
        if status.settings_version == version:
            print(f"{node} confirmed version {version}")
        elif status.refused_version == version:
            print(f"{node} refused version {version}: {status.refusal!r}")
        else:
            print(f"{node} has not answered; it last ran version {status.settings_version}")
    if served and not statuses:
        note(f"No node has been heard yet; each will get version {version} when it connects.")
    if any(status.settings_version != version for status in statuses.values()):
        raise typer.Exit(1)


def _change(context: typer.Context, changes: dict[str, str | None]) -> None:
    from winze_fleet.workflows.rollout import change

    change(folder(context), changes)
    touched = {key.split(".")[0] for key in changes}
    steps = [step for sections, step in _NEXT.items() if touched.intersection(sections)]
    note(" ".join(["Saved.", *steps]))
