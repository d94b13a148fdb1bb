"""Lenient reading of device data: as nested dictionaries by local name, whatever the namespaces and the order."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from lxml import etree

T = TypeVar("T")
Element = etree._Element
Tree = dict[str, Any]
"""A leaf is its text, a container a Tree, and a name that repeats a list of those."""


def parse_xml(document: bytes) -> Element:
    parser = etree.XMLParser(huge_tree=True, resolve_entities=False, remove_comments=True, remove_pis=True)
    return etree.fromstring(document.lstrip(), parser)


@functools.lru_cache(maxsize=4096)
def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def to_tree(element: Element) -> Tree:
    tree: Tree = {}
    for child in element:
        tag = child.tag
        if not isinstance(tag, str):
            continue
        name = local_name(tag)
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
        if _names(path)[0] in tree:
            for value in _values(tree, path):
                if type(value) is str and value:
                    return value
    return None


def unprefixed(name: str) -> str:
    return name.rpartition(":")[2]


def identity(tree: Tree, *paths: str) -> str | None:
    """An identity without its prefix, which devices often leave undeclared."""
    value = text(tree, *paths)
    return value and unprefixed(value)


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
