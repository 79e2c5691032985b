"""`nodes enroll` and `nodes revoke`."""

from winze_fleet.cli.options import group

app = group("")
