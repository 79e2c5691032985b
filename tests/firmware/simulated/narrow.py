"""Runs board.py under CPython, failing at any result that an RP2040 would put on the heap.

The interpreter for 64-bit hosts has wider small integers, so its heap lock cannot show these.
"""

import ast
import builtins
import runpy
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import SimpleNamespace

locks = 0


def lock(step):
    global locks
    locks += step
    return locks


def small(value):
    assert not (locks and isinstance(value, float)), f"{value} is a float"
    assert not (locks and isinstance(value, int)) or -(2**30) <= value < 2**30, f"{value} is large"
    return value


class Checked(ast.NodeTransformer):
    def check(self, node):
        call = ast.Call(ast.Name("small", ast.Load()), [self.generic_visit(node)], [])
        return ast.copy_location(call, node)

    visit_BinOp = visit_UnaryOp = visit_Call = check

    def visit_AugAssign(self, node):
        result = ast.parse(f"small({ast.unparse(node.target)})").body[0]
        return [self.generic_visit(node), result]


def get_code(loader, name, plain=SourceFileLoader.get_code):
    path = Path(loader.path)
    if path.parent != Path(sys.argv[1]):
        return plain(loader, name)
    tree = ast.fix_missing_locations(Checked().visit(ast.parse(path.read_text())))
    return compile(tree, path, "exec")


def same(value):
    return value


SourceFileLoader.get_code = get_code
vars(builtins).update(small=small, ptr8=same, ptr16=same)
sys.modules["micropython"] = SimpleNamespace(
    const=same, viper=same, heap_lock=lambda: lock(1), heap_unlock=lambda: lock(-1)
)
runpy.run_path(str(Path(__file__).with_name("board.py")), run_name="__main__")
