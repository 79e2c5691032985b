import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.edge.doctor.tools import CHECKOUT, DEPLOY

LISTED = set(re.findall(r"^[\w-]+$", (DEPLOY / "requirements.txt").read_text(), re.MULTILINE))


def test_the_nodes_list_is_what_the_node_imports():
    modules = set()
    for package in "edge/winze_edge", "shared/winze_shared":
        for path in (CHECKOUT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import):
                    modules |= {alias.name.split(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    modules.add(node.module.split(".")[0])
    outside = modules - sys.stdlib_module_names - {"winze_edge", "winze_shared"}
    providers = packages_distributions()
    assert {providers[module][0].replace("_", "-") for module in outside} == LISTED


def test_the_nodes_list_is_among_the_projects_and_is_pinned():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]}
    pinned = set(re.findall(r"^([\w-]+)==", (CHECKOUT / "constraints.txt").read_text(), re.M))
    assert declared & pinned >= LISTED
