"""`events review` and `events relocate`."""

from winze_fleet.cli.options import group

app = group("")
