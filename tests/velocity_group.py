"""The `winze velocity` commands, whether or not `cli/main.py` lists them."""

from winze_fleet.cli import main, velocity

if all(group.name != "velocity" for group in main.app.registered_groups):
    main.app.add_typer(velocity.app, name="velocity")
