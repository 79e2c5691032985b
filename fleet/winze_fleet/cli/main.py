"""The `winze` command and its groups."""

from pathlib import Path
from typing import Annotated

import typer

from winze_fleet.cli import blasts, config, demo, events, imports, nodes, pick, site
from winze_fleet.cli.options import group
from winze_shared import commandline

app = group("Microseismic monitoring for mines. To see it all run, try `winze demo`.")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"winze {version('winze')}")
        raise typer.Exit


@app.callback()
def choose_site(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Option("-C", metavar="DIR", envvar="WINZE_SITE", help="The site's folder.")
    ] = Path(),
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    context.obj = folder


for command in (demo.demo, site.init, site.serve, site.process, pick.pick):
    app.command()(command)
app.add_typer(imports.app, name="import")
app.add_typer(events.app, name="events")
app.add_typer(blasts.app, name="blasts")
app.add_typer(nodes.app, name="nodes")
app.add_typer(config.app, name="config")


def main() -> None:
    commandline.run(app, "winze")
