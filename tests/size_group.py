"""The `winze size` commands, whether or not `cli/main.py` lists them."""

from winze_fleet.cli import main, size

if all(group.name != "size" for group in main.app.registered_groups):
    main.app.add_typer(size.app, name="size")
