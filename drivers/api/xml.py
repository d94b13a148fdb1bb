"""XML for drivers: lenient reading and strict writing.

A reply is read as nested dictionaries by local name, whatever its namespaces and its order. A request is written as
text by `node` and `leaf`, and values are escaped here and nowhere else.
"""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar
from xml.sax.saxutils import escape

from lxml import etree

__all__ = [
    "NETCONF",
    "Element",
    "EntryReader",
    "Tree",
    "changed",
    "changed_decimal",
    "child",
    "configs",
    "decimal",
    "each",
    "identity",
    "identity_leaf",
    "leaf",
    "natural_key",
    "nest",
    "node",
    "number",
    "parse_xml",
    "removed_leaf",
    "rpcs",
    "scaled",
    "select",
    "text",
    "texts",
    "to_tree",
    "unprefixed",
]

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
_CONFIG = f'<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">'
_RPC = f'<rpc xmlns="{NETCONF}">'

T = TypeVar("T")
Element = etree._Element
Tree = dict[str, Any]
"""A leaf is its text, a container a Tree, and a name that repeats a list of those."""


# Reading


def parse_xml(document: bytes) -> Element:
    parser = etree.XMLParser(huge_tree=True, resolve_entities=False, remove_comments=True, remove_pis=True)
    return etree.fromstring(document.lstrip(), parser)


@functools.lru_cache(maxsize=4096)
def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def to_tree(element: Element) -> Tree:
    tree: Tree = {}
    for child in element.iterchildren(etree.Element):
        name = local_name(child.tag)  # type: ignore[arg-type]  # that of an element is a str
        value = to_tree(child) if len(child) else (child.text or "").strip()
        if name not in tree:
            tree[name] = value
        elif type(tree[name]) is list:
            tree[name].append(value)
        else:
            tree[name] = [tree[name], value]
    return tree


class EntryReader(Generic[T]):
    """Reads one list of a device again and again. A change alters few entries, so the others are not read anew."""

    def __init__(self, read: Callable[[Tree], T]) -> None:
        self._read = read
        self._last: dict[str, T] = {}

    def by_xml(self, entries: Iterable[Element]) -> dict[str, T]:
        last, found = self._last, {}
        for entry in filter(len, entries):
            xml = etree.tostring(entry, encoding="unicode", with_tail=False)
            found[xml] = last[xml] if xml in last else self._read(to_tree(entry))
        self._last = found
        return found


@functools.lru_cache(maxsize=1024)
def _names(path: str) -> tuple[str, ...]:
    return tuple(path.split("/"))


def _values(tree: Tree, path: str) -> list[Any]:
    found: Any = tree
    for name in _names(path):
        if type(found) is dict:
            found = found.get(name)
        elif type(found) is list:
            found = [value for entry in found if type(entry) is dict for value in _values(entry, name)]
        else:
            return []
    return found if type(found) is list else [found] if found else []


def each(tree: Tree, path: str) -> list[Tree]:
    """Every container or list entry at a path such as `components/component`."""
    return [value for value in _values(tree, path) if type(value) is dict]


def child(tree: Tree, path: str) -> Tree:
    """The container at a path; empty if there is none."""
    if type(found := tree.get(path)) is dict:
        return found
    if found is None and "/" not in path:
        return {}
    for value in _values(tree, path):
        if type(value) is dict:
            return value
    return {}


def texts(tree: Tree, path: str) -> list[str]:
    return [value for value in _values(tree, path) if value and type(value) is str]


def text(tree: Tree, *paths: str) -> str | None:
    """The first of these leaves that is there and not empty."""
    for path in paths:
        value = tree.get(path)
        if type(value) is str and value:
            return value
        if tree and _names(path)[0] in tree:
            for value in _values(tree, path):
                if type(value) is str and value:
                    return value
    return None


def unprefixed(name: str) -> str:
    return name.rpartition(":")[2]


def identity(tree: Tree, *paths: str) -> str | None:
    """An identity without its prefix, which devices often leave undeclared."""
    value = text(tree, *paths)
    return value and value.rpartition(":")[2]


def number(tree: Tree, *paths: str) -> float | None:
    """The first of these leaves that holds a finite number."""
    for path in paths:
        try:
            if (found := text(tree, path)) and math.isfinite(value := float(found)):
                return value
        except ValueError:
            continue
    return None


def scaled(tree: Tree, path: str, factor: float = 1) -> int | None:
    """A number in a smaller unit, as a whole number."""
    value = number(tree, path)
    return None if value is None else round(value * factor)


@functools.lru_cache(maxsize=4096)
def natural_key(name: str) -> tuple[str | int, ...]:
    """Sorts C2 before C10."""
    return tuple(int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name)))


# Writing


def node(name: str, *children: str, xmlns: str | None = None, operation: str | None = None) -> str:
    """An element around children that are XML already. `operation` is edit-config's, such as `remove`."""
    attributes = (f' xmlns="{xmlns}"' if xmlns else "") + (f' nc:operation="{operation}"' if operation else "")
    return f"<{name}{attributes}>{''.join(children)}</{name}>"


def nest(path: str, *children: str, xmlns: str | None = None) -> str:
    """Containers along a path such as `source/config`, or nothing if they would be empty."""
    if not (content := "".join(children)):
        return ""
    outer, *inner = path.split("/")
    for name in reversed(inner):
        content = node(name, content)
    return node(outer, content, xmlns=xmlns)


def leaf(name: str, value: str | int | None) -> str:
    """Nothing if there is no value."""
    return "" if value is None else f"<{name}>{escape(str(value))}</{name}>"


def removed_leaf(name: str, present: str) -> str:
    """With its present value, since some servers check an empty one against the leaf's type."""
    return node(name, escape(present), operation="remove")


def identity_leaf(name: str, namespace: str, value: str) -> str:
    return f'<{name} xmlns:x="{namespace}">x:{value}</{name}>'


def select(*names: str) -> str:
    """Selection nodes of a subtree filter."""
    return "".join(f"<{name}/>" for name in names)


def decimal(value: float, digits: int) -> str:
    """A decimal64, which allows no exponent."""
    return f"{round(value, digits) + 0.0:.{digits}f}"


def changed_decimal(name: str, present: float | None, wanted: float | None, digits: int) -> str:
    """The leaf, if a value is wanted that differs from the present one at the leaf's precision."""
    if wanted is None or (present is not None and decimal(present, digits) == decimal(wanted, digits)):
        return ""
    return leaf(name, decimal(wanted, digits))


def changed(name: str, present: str | int | None, wanted: str | int | None) -> str:
    """The leaf, if a value is wanted that differs from the present one."""
    return "" if present == wanted else leaf(name, wanted)


def configs(*contents: str) -> list[str]:
    """A `<config>` document for each content that is not empty."""
    return [f"{_CONFIG}{content}</config>" for content in contents if content]


def rpcs(*operations: str) -> list[str]:
    """An `<rpc>` document for each of the device's own operations that is not empty."""
    return [f"{_RPC}{operation}</rpc>" for operation in operations if operation]


def is_document(edit: object) -> bool:
    """Whether `configs` or `rpcs` made this."""
    return isinstance(edit, str) and edit.startswith((_CONFIG, _RPC))


def operation_in(document: str) -> str | None:
    """The operation in a document from `rpcs`; None for one from `configs`."""
    return document.removeprefix(_RPC).removesuffix("</rpc>") if document.startswith(_RPC) else None
