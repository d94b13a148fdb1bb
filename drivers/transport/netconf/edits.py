"""Reshaping a driver's `<config>` documents for devices that cannot take them whole. It needs no schema."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from xml.sax.saxutils import quoteattr

from lxml import etree

from tightwave.drivers.api.xml import NETCONF, Element, configs, local_name, parse_xml
from tightwave.planner.io.damaged_xml import STAND_IN

_OPERATION = f"{{{NETCONF}}}operation"
_REMOVALS = ("remove", "delete")
_NAMES_SOMETHING = re.compile(r"(^|-)(name|index|if|port|interface|interface-list|channel)$")


@dataclass(frozen=True, slots=True)
class Part:
    """A document that changes one object."""

    document: str
    removes: bool


def objects_of(edit: str) -> list[Part]:
    """A document for each outermost list entry, in the edit's order, except that each follows those that it names.

    An entry is told from the containers above it by having a leaf of its own, since it must have its key.
    """
    objects = _by_reference(list(_objects(parse_xml(edit.encode()))))
    return [Part(_alone(each), each.get(_OPERATION) in _REMOVALS) for each in objects]


def with_delete(edit: str) -> str:
    """With `delete` for `remove`, which base:1.0 lacks. They differ only where the node is absent."""
    if "remove" not in edit:
        return edit
    config = parse_xml(edit.encode())
    for element in config.iter():
        if element.get(_OPERATION) == "remove":
            element.set(_OPERATION, "delete")
    return _document(config)


def removals_apart(edit: str) -> list[Part]:
    """Each removal in a document of its own, then whatever else the edit does."""
    config = parse_xml(edit.encode())
    removals = [element for element in config.iter() if element.get(_OPERATION) in _REMOVALS]
    parts = [Part(_alone(element), removes=True) for element in removals]
    for element in removals:
        while len(parent := element.getparent()) == 1 and parent is not config:  # type: ignore[arg-type]
            element = parent  # type: ignore[assignment]
        parent.remove(element)  # type: ignore[union-attr]
    return [*parts, Part(_document(config), removes=False)] if len(config) else parts


def has_removal(edit: str) -> bool:
    return re.search(r"""operation=["']remove["']""", edit) is not None


def stand_ins(edit: str) -> Iterator[tuple[str, bool]]:
    """The path of each leaf that holds a mended text, and whether that text names something."""
    for element in parse_xml(edit.encode()).iter() if "\ufffd" in edit else ():
        if STAND_IN.search(element.text or ""):
            steps = [element, *element.iterancestors()][-2::-1]
            yield "/".join(map(_step, steps)), bool(_NAMES_SOMETHING.search(local_name(str(element.tag))))


def _step(element: Element) -> str:
    name, key = local_name(str(element.tag)), next(_leaves(element), None)
    is_key = key is not None and _NAMES_SOMETHING.search(local_name(str(key.tag))) and name != "config"
    return f"{name}[{key.text}]" if key is not None and is_key else name


def _leaves(element: Element) -> Iterator[Element]:
    """Those that it merges."""
    return (child for child in element if not len(child) and child.text and child.get(_OPERATION) is None)


def _objects(container: Element) -> Iterator[Element]:
    for element in container:
        if not len(element) or element.get(_OPERATION) or next(_leaves(element), None) is not None:
            yield element
        else:
            yield from _objects(element)


def _by_reference(objects: Sequence[Element]) -> list[Element]:
    """One object names another if it has that one's key as the value of a leaf of another name."""
    with_key: dict[str | None, list[tuple[int, Element]]] = defaultdict(list)
    before: list[set[int]] = [set() for _ in objects]
    for index, element in enumerate(objects):
        if (key := next(_leaves(element), None)) is not None:
            before[index] = {other for other, _ in with_key[key.text] if objects[other].tag == element.tag}
            with_key[key.text].append((index, key))
    for index, element in enumerate(objects):
        for leaf in element.iter():
            before[index].update(
                other
                for other, key in with_key.get(leaf.text, ())
                if other != index
                and local_name(str(key.tag)) != local_name(str(leaf.tag))
                and objects[other].get(_OPERATION) not in _REMOVALS
            )
    return [objects[index] for index in _sorted(before)]


def _sorted(before: list[set[int]]) -> Iterator[int]:
    """Each index after those that must come before it, and otherwise in order. A cycle is cut at its lowest."""
    after = defaultdict(list)
    for index, others in enumerate(before):
        for other in others:
            after[other].append(index)
    waiting = {index: others for index, others in enumerate(before) if others}
    ready = [index for index in range(len(before)) if index not in waiting]
    while ready or waiting:
        waiting.pop(index := heappop(ready) if ready else min(waiting), None)
        yield index
        for later in filter(waiting.__contains__, after[index]):
            waiting[later].discard(index)
            if not waiting[later]:
                del waiting[later]
                heappush(ready, later)


def _text(element: Element) -> str:
    """With its ancestors' prefixes, which its identities may need."""
    return etree.tostring(element, encoding="unicode", with_tail=False)


def _document(config: Element) -> str:
    return configs("".join(map(_text, config)))[0]


def _alone(element: Element) -> str:
    """The element under its ancestors, which keep only their own leaves, as their keys are among those."""
    xml = _text(element)
    for ancestor in list(element.iterancestors())[:-1]:
        name = etree.QName(ancestor)
        leaves = "".join(map(_text, _leaves(ancestor)))
        xml = f"<{name.localname} xmlns={quoteattr(name.namespace or '')}>{leaves}{xml}</{name.localname}>"
    return configs(xml)[0]
