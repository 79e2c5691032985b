"""Print a node.toml for KEY=VALUE arguments, or `--check FILE BUNDLE`. The node's rules apply."""

import json
import sys
from pathlib import Path

import msgspec

from winze_edge.config import FORMAT, NodeConfig, configure, read_config
from winze_edge.installation import resolve
from winze_shared import commandline
from winze_shared.errors import WinzeError

_NUMBERS = ("baud", "rate", "trust_clock_s")
_BUNDLE = "node.bundle"
"""Where install.sh puts it, beside node.toml."""


def node_toml(arguments: list[str]) -> str:
    node: dict[str, object] = {"format": FORMAT, "data": "/var/lib/winze"}
    digitizer: dict[str, object] = {}
    for key, _, text in (argument.partition("=") for argument in arguments):
        table = node if key in NodeConfig.__struct_fields__ else digitizer
        table[key] = _number(text) if key in _NUMBERS else text
    resolve(configure(None, node, digitizer))
    if "bundle" in node:
        node["bundle"] = _BUNDLE
    return f"{_keys(node)}\n[[digitizer]]\n{_keys(digitizer)}"


def _number(text: str) -> object:
    """Leave text that is no number for `configure` to explain."""
    try:
        return msgspec.json.decode(text, type=int | float)
    except msgspec.DecodeError:
        return text


def _keys(table: dict[str, object]) -> str:
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in table.items())


def check(path: Path, new_bundle: str) -> None:
    """Check an installed node.toml, as it will be with a new bundle if one is given."""
    config = read_config(path)
    if new_bundle:
        if config.bundle != str(path.parent / _BUNDLE):
            raise WinzeError(
                f'{path} would not use the bundle; put bundle = "{_BUNDLE}" in place of its '
                "broker line, and run the installer again."
            )
        config = msgspec.structs.replace(config, bundle=new_bundle)
    resolve(config)


def main(**_: object) -> None:
    if sys.argv[1] == "--check":
        check(Path(sys.argv[2]), sys.argv[3])
    else:
        print(node_toml(sys.argv[1:]), end="")


if __name__ == "__main__":
    commandline.run(main, "install.sh")
