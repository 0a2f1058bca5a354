"""Kernels count no references, so nothing in them may make a list, on any Python."""

import ast

import pytest
from helpers import ROOT

UNCOUNTED = {"kernel", "inline", "routine", "Parallel"}
CONTAINERS = (ast.List, ast.Set, ast.Dict, ast.comprehension)
LONGEST_TUPLE = 30  # CPython builds a longer one as a list.


def makes_a_list(node):
    """From 3.14, CPython leaves a tuple that it built as a list a list, if a loop is to read it."""
    if isinstance(node, ast.Tuple) and isinstance(node.ctx, ast.Load):
        return len(node.elts) > LONGEST_TUPLE or any(isinstance(e, ast.Starred) for e in node.elts)
    return isinstance(node, CONTAINERS)


def lines_with_lists(function):
    nodes = (node for statement in function.body for node in ast.walk(statement))
    return [getattr(node, "lineno", function.lineno) for node in nodes if makes_a_list(node)]


@pytest.mark.parametrize("values", ["(*A, b)", "[a, b]", "tuple(a for a in A)", "a," * 31])
def test_each_way_to_make_a_list_is_noticed(values):
    (function,) = ast.parse(f"def f():\n for k in {values}: g(*k)").body
    assert len(lines_with_lists(function)) == 1


def test_no_kernel_makes_a_list():
    compiled = {
        (path.name, node.name): lines_with_lists(node)
        for path in ROOT.glob("rlnumba/kernels/**/*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef)
        and UNCOUNTED & set(map(ast.unparse, node.decorator_list))
    }
    assert ("adam.py", "descend") in compiled and ("lives.py", "live_all") in compiled
    assert not {name: lines for name, lines in compiled.items() if lines}
