"""`<edit-config>` on trees that are never changed in place: only the path to each change is copied."""

from collections.abc import Iterator
from typing import Any

from lxml.etree import QName, _Element

from tightwave.emulator.datastore.errors import RpcError, invalid
from tightwave.emulator.datastore.schema import Branch, Leaf, LeafList
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, Node, text_of

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
_OPERATION = f"{{{NETCONF}}}operation"
_OPERATIONS = ("merge", "replace", "create", "delete", "remove")
_REMOVALS = ("delete", "remove")


def edited(tree: Node, schema: Branch, config: _Element, operation: str, skipped: list[RpcError] | None = None) -> Node:
    """The tree after the edit. Given `skipped`, outer list entries in error are noted there and passed over."""
    return _edit_children({} if operation == "replace" else tree, schema, config, operation, skipped)


def refuse_operation(config: _Element, operation: str) -> None:
    """As a server does that is older than this operation."""
    for element in config.iter():
        if element.get(_OPERATION) == operation:
            raise _attribute_error("bad-attribute", f"there is no operation {operation!r}", element)


def _edit_children(old: Node, schema: Branch, parent: _Element, inherited: str, skipped: list[RpcError] | None) -> Node:
    node = dict(old)
    for element in parent:
        name = schema.key_of(element, parent)
        if name is None:
            tag = QName(element)
            message = f"there is no configuration node {tag.localname} in namespace {tag.namespace} here"
            raise RpcError("unknown-element", message, bad_element=tag.localname)
        if name in schema.keys:
            continue
        try:
            operation = _operation(element, inherited)
            _edit_child(node, old, name, schema.children[name], element, operation, skipped)
        except RpcError as error:
            error.path = f"/{QName(element).localname}{error.path}"
            raise
    return node


def _operation(element: _Element, inherited: str) -> str:
    given = element.get(_OPERATION)
    if given is None:
        if element.get("operation") is not None:
            raise _attribute_error("unknown-attribute", "operation must be in the NETCONF namespace", element)
        return inherited
    if given not in _OPERATIONS:
        raise _attribute_error("bad-attribute", f"there is no operation {given!r}", element)
    return given


def _attribute_error(tag: str, message: str, element: _Element) -> RpcError:
    return RpcError(tag, message, layer="protocol", bad_attribute="operation", bad_element=QName(element).localname)


def _edit_child(
    node: Node,
    old: Node,
    name: str,
    schema: Branch | LeafList | Leaf,
    element: _Element,
    operation: str,
    skipped: list[RpcError] | None,
) -> None:
    current: Any = node.get(name)
    if isinstance(schema, Branch) and schema.keys:
        if current is None or current is old.get(name):
            current = Entries(schema.keys, current or ())
        _edit_entry(current, schema, element, operation, skipped)
        value = current or None
    elif isinstance(schema, Branch):
        value = _edit_container(current, schema, element, operation, skipped)
    elif isinstance(schema, LeafList):
        item, items = _value(schema.leaf, element), current or ()
        _check_existence(operation, item in items)
        if operation in _REMOVALS:
            items = tuple(other for other in items if other != item)
        elif item not in items:
            items = (*items, item)
        value = items or None
    elif operation == "none":
        return
    else:
        _check_existence(operation, current is not None)
        value = None if operation in _REMOVALS else _value(schema, element)
    if value is None:
        node.pop(name, None)
    else:
        node[name] = value


def _edit_container(
    current: Node | None, schema: Branch, element: _Element, operation: str, skipped: list[RpcError] | None
) -> Node | None:
    if operation != "none" or schema.presence:
        _check_existence(operation, current is not None)
    if operation in _REMOVALS:
        return None
    start = {} if current is None or operation == "replace" else current
    node = _edit_children(start, schema, element, _below(operation), skipped)
    return node if node or schema.presence else None


def _edit_entry(
    entries: Entries, schema: Branch, element: _Element, operation: str, skipped: list[RpcError] | None
) -> None:
    keys = _key_leaves(schema, element)
    key = tuple(map(text_of, keys.values()))
    try:
        _check_existence(operation, key in entries)
        if operation in _REMOVALS:
            entries.pop(key, None)
        else:
            start = keys if operation == "replace" else entries.get(key, keys)
            entries[key] = Fixed(_edit_children(start, schema, element, _below(operation), None))
    except RpcError as error:
        error.path = f"[{' '.join(key)}]{error.path}"
        if skipped is None:
            raise
        skipped.append(error)


def _key_leaves(schema: Branch, entry: _Element) -> Node:
    namespace = str(entry.tag).rpartition("}")[0]
    leaves = {}
    for name in schema.keys:
        element, leaf = next(entry.iterchildren(f"{namespace}}}{name}"), None), schema.children[name]
        if element is None:
            raise RpcError("missing-element", f"the key {name} is missing", bad_element=name)
        assert callable(leaf)
        leaves[name] = _value(leaf, element)
    return leaves


def _below(operation: str) -> str:
    """What children inherit. Under a new or replaced node there is nothing left to collide with."""
    return "none" if operation == "none" else "merge"


def _check_existence(operation: str, exists: bool) -> None:
    if exists and operation == "create":
        raise RpcError("data-exists", "it exists already")
    if not exists and operation in ("delete", "none"):
        raise RpcError("data-missing", "it does not exist")


def _value(leaf: Leaf, element: _Element) -> Any:
    if len(element):
        raise invalid("a leaf cannot have children")
    try:
        return leaf(element)
    except ValueError as error:
        raise invalid(str(error)) from None


def halfway_trees(old: Node, new: Node) -> Iterator[Node]:
    """Trees in which only some of the list entries that differ have changed, from half of them down to one."""
    changes = list(_changed_entries(old, new, ()))
    count = (len(changes) + 1) // 2
    while count:
        for chosen in (changes[:count], changes[-count:]):
            tree = old
            for path, entries, key in chosen:
                tree = _with_entry(tree, path, entries, key)
            yield tree
        count //= 2


def count_changed_entries(old: Node, new: Node) -> int:
    """How many outermost list entries differ."""
    return sum(1 for _ in _changed_entries(old, new, ()))


def _changed_entries(old: Node, new: Node, path: Key) -> Iterator[tuple[Key, Entries, Key]]:
    for name, value in (old | new).items():
        before, after = old.get(name) or {}, new.get(name) or {}
        if isinstance(value, Entries):
            wanted = Entries(value.key_names, after)
            for key in {**before, **after}:
                if before.get(key) != after.get(key):
                    yield (*path, name), wanted, key
        elif isinstance(value, dict):
            yield from _changed_entries(before, after, (*path, name))


def _with_entry(node: Node, path: Key, wanted: Entries, key: Key) -> Node:
    value: dict[Any, Any]
    if path[1:]:
        value = _with_entry(node.get(path[0], {}), path[1:], wanted, key)
    else:
        value = Entries(wanted.key_names, node.get(path[0], ()))
        value[key] = wanted.get(key)
        if value[key] is None:
            del value[key]
    return {name: child for name, child in (node | {path[0]: value}).items() if name != path[0] or child}
