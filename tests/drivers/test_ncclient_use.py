"""What we use of ncclient's insides is small, in one place, and truly counted."""

import ast
import threading

from support.outside import REPOSITORY
from tightwave.drivers.transport.netconf.ncclient_session import NcclientSession

PLACE = "drivers/transport/netconf/ncclient_session.py"
SOURCES = {
    path.relative_to(REPOSITORY).as_posix(): ast.parse(path.read_text("utf-8"))
    for package in ("planner", "drivers", "emulator", "controller")
    for path in (REPOSITORY / package).rglob("*.py")
}


def private_names_used(tree):
    """Read, set or overridden: on anything but `self`, or on `self` in a class that derives from ncclient's session."""
    private = {name for name in dir(NcclientSession()) if name[0] == "_"} - set(dir(threading.Thread()))
    found = {
        node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
    }
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        if any(ast.unparse(base).endswith("Session") for base in kind.bases):
            found |= {getattr(node, "attr", None) or getattr(node, "name", None) for node in ast.walk(kind)}
    return found & private


def test_one_module_imports_ncclient():
    def imports_it(node):
        return isinstance(node, ast.Import | ast.ImportFrom) and ast.unparse(node).split()[1].startswith("ncclient")

    assert [path for path, tree in SOURCES.items() if any(map(imports_it, ast.walk(tree)))] == [PLACE]


def test_it_uses_three_private_names_as_we_say():
    used = {path: private_names_used(tree) for path, tree in SOURCES.items() if path.startswith("drivers/")}
    assert {path: names for path, names in used.items() if names} == {
        PLACE: {"_post_connect", "_dispatch_message", "_dispatch_error"}
    }
    assert f"{PLACE} uses three private names" in (REPOSITORY / "pyproject.toml").read_text()
    assert "three of ncclient's private names" in (REPOSITORY / "docs/connecting.md").read_text()
