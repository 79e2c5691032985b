"""`backup`, `restore` and `prune`."""

from winze_fleet.cli.options import group

app = group("")
