"""The latest value of every streamed leaf, with the time at which it was sampled."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from tightwave.drivers.api.xml import Tree, unprefixed

Step = tuple[str, str | None]
"""A node's name, and its key if it is a list entry."""
Path = tuple[Step, ...]

_KEYS = {"component": "name", "channel": "index", "assignment": "index"}
_SCALARS = ("string_val", "int_val", "uint_val", "bool_val", "double_val", "float_val", "ascii_val")
_SETTINGS = ("name", "index", "frequency", "operational-mode", "target-output-power", "line-port", "group-id")


def _steps(path: Any) -> Path:
    return tuple((unprefixed(element.name), next(iter(element.key.values()), None)) for element in path.elem)


def _decoded(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind in ("json_val", "json_ietf_val"):
        try:
            return json.loads(getattr(value, kind))
        except ValueError:
            return None
    if kind == "decimal_val":
        return value.decimal_val.digits / 10**value.decimal_val.precision
    return getattr(value, kind) if kind in _SCALARS else None


def _leaves(path: Path, value: Any) -> Iterator[tuple[Path, str]]:
    """An update may hold one leaf or a whole subtree."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves((*path, (unprefixed(name), None)), inner)
    elif isinstance(value, list) and path:
        name = path[-1][0]
        for entry in value:
            if isinstance(entry, dict) and _KEYS.get(name) in entry:
                yield from _leaves((*path[:-1], (name, str(entry[_KEYS[name]]))), entry)
    elif value is not None and path:
        yield path, str(value)


def _is_measurement(path: Path, value: str) -> bool:
    """A number that the device measures, as opposed to a setting, a state or what a channel is assigned to."""
    if path[-1][0] in _SETTINGS or any(name in ("logical-channel-assignments", "config") for name, _ in path):
        return False
    try:
        float(value)
    except ValueError:
        return False
    return True


@dataclass(frozen=True, slots=True)
class _Leaf:
    value: str
    is_measurement: bool
    stamp_s: float | None
    """By the device's clock."""
    received_s: float
    repeated: bool
    """Whether it came with the same stamp as before, so that it is no fresher now than it was."""


class Samples:
    """Only a measurement ages. Any other leaf holds until the device deletes it, whatever its stamp says.

    Some devices stamp a leaf with its last change, which shows when they resend a setting with its old stamp.
    A leaf of theirs is as fresh as the newest stamp that came before it in the stream.
    """

    def __init__(self) -> None:
        self._leaves: dict[Path, _Leaf] = {}
        self._clock_offset_s = math.inf
        self._newest_stamp_s = -math.inf
        self._stamps_changes = False

    def __bool__(self) -> bool:
        return bool(self._leaves)

    def add(self, notification: Any, now_s: float) -> None:
        """`now_s` is our own monotonic clock."""
        stamp_s = notification.timestamp / 1e9 or None
        if stamp_s is not None:
            # The quickest delivery so far relates the device's clock to ours, so a backlog does not pass for fresh.
            self._clock_offset_s = min(self._clock_offset_s, now_s - stamp_s)
            self._newest_stamp_s = max(self._newest_stamp_s, stamp_s)
            stamp_s = self._newest_stamp_s if self._stamps_changes else stamp_s
        prefix = _steps(notification.prefix)
        for deleted in notification.delete:
            gone = prefix + _steps(deleted)
            self._leaves = {path: leaf for path, leaf in self._leaves.items() if path[: len(gone)] != gone}
        for update in notification.update:
            for path, value in _leaves(prefix + _steps(update.path), _decoded(update.val)):
                repeated = stamp_s is not None and path in self._leaves and self._leaves[path].stamp_s == stamp_s
                leaf = self._leaves[path] = _Leaf(value, _is_measurement(path, value), stamp_s, now_s, repeated)
                self._stamps_changes |= repeated and not leaf.is_measurement

    def forget_before(self, moment_s: float) -> None:
        """Drop the measurements that the device has not sent since then."""
        leaves = self._leaves.items()
        self._leaves = {path: leaf for path, leaf in leaves if leaf.received_s >= moment_s or not leaf.is_measurement}

    def all_resent(self, since_s: float, recent_s: float) -> bool:
        """Whether a whole round has come since a moment. A leaf last sent before `recent_s` is in no round."""
        received_s = [leaf.received_s for leaf in self._leaves.values() if leaf.received_s >= recent_s]
        return min(received_s, default=-math.inf) >= since_s

    def oldest_s(self, since_s: float = -math.inf) -> float:
        """When the oldest measurement was sampled, of those sampled since a moment."""
        sampled_s = (self._sampled_s(leaf) for leaf in self._leaves.values() if leaf.is_measurement)
        return min((each_s for each_s in sampled_s if each_s >= since_s), default=since_s)

    def tree(self, since_s: float = -math.inf) -> Tree:
        """In the shape of a NETCONF reply, without the measurements that were sampled before a moment."""
        return self._tree(lambda leaf: self._sampled_s(leaf) >= since_s)

    def tree_without_repeats(self) -> Tree:
        """Without the measurements whose stamps stand still, so that they will never be fresh."""
        return self._tree(lambda leaf: not leaf.repeated)

    def _tree(self, keeps: Callable[[_Leaf], bool]) -> Tree:
        leaves = self._leaves.items()
        return _nested([(path, leaf.value) for path, leaf in leaves if not leaf.is_measurement or keeps(leaf)])

    def _sampled_s(self, leaf: _Leaf) -> float:
        return leaf.received_s if leaf.stamp_s is None else leaf.stamp_s + self._clock_offset_s


def _nested(leaves: list[tuple[Path, str]]) -> Tree:
    tree: Tree = {}
    branches: dict[Step, list[tuple[Path, str]]] = defaultdict(list)
    for path, value in leaves:
        if len(path) > 1:
            branches[path[0]].append((path[1:], value))
        else:
            tree[path[0][0]] = value
    for (name, key), inner in branches.items():
        entry = _nested(inner) | ({} if key is None else {_KEYS.get(name, "name"): key})
        if not isinstance(tree.get(name), list):
            tree[name] = []
        tree[name].append(entry)
    return tree
