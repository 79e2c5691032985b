"""Print a node.toml for KEY=VALUE arguments, or `--check FILE`. The node's rules apply."""

import json
import sys
from pathlib import Path

import msgspec

from winze_edge.config import FORMAT, NodeConfig, configure, read_config
from winze_edge.installation import resolve
from winze_shared import commandline

_NUMBERS = ("baud", "rate", "trust_clock_s")


def node_toml(arguments: list[str]) -> str:
    node: dict[str, object] = {"format": FORMAT, "data": "/var/lib/winze"}
    digitizer: dict[str, object] = {}
    for key, _, text in (argument.partition("=") for argument in arguments):
        table = node if key in NodeConfig.__struct_fields__ else digitizer
        table[key] = _number(text) if key in _NUMBERS else text
    resolve(configure(None, node, digitizer))
    return f"{_keys(node)}\n[[digitizer]]\n{_keys(digitizer)}"


def _number(text: str) -> object:
    """Leave text that is no number for `configure` to explain."""
    try:
        return msgspec.json.decode(text, type=int | float)
    except msgspec.DecodeError:
        return text


def _keys(table: dict[str, object]) -> str:
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in table.items())


def main(**_: object) -> None:
    if sys.argv[1] == "--check":
        resolve(read_config(Path(sys.argv[2])))
    else:
        print(node_toml(sys.argv[1:]), end="")


if __name__ == "__main__":
    commandline.run(main, "install.sh")
