"""Port names such as `XPDR1-NETWORK2` and `SRG1-PP3`, which OpenROADM leaves to the controller.

A port is known by its identity, `pack/port`. On a device that is seen for the first time, ports are numbered in their
order. After that a name stays with its port, whatever modules come or go.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from itertools import count
from string import digits

from tightwave.drivers.api.xml import Tree, text

_OUR_LABEL = "tightwave:"
_NAMED_AFTER = re.compile(r"(XPDR[0-9]+-NETWORK[0-9]+|SRG[0-9]+-PP[0-9]+)-")


def name_in(interface: Tree) -> str | None:
    """The name that an interface's port had when Tightwave made it. Other controllers may number otherwise."""
    if not (text(interface, "description") or "").startswith(_OUR_LABEL):
        return None
    found = _NAMED_AFTER.match(text(interface, "name") or "")
    return found[1] if found else None


class PortNames:
    """Every name that has been given on one device."""

    def __init__(self, known: Mapping[str, str], reserved: Collection[str] = ()) -> None:
        """`reserved` names are the inventory's own, which no port that comes later may take."""
        self.identities: dict[str, str] = {}
        """By name, also of ports that are absent now."""
        self.doubts: list[str] = []
        """Sentences about ports whose earlier names could not be told."""
        self._reserved = reserved
        self._names_of: dict[str, list[str]] = defaultdict(list)
        self._numbers: dict[str, dict[str, int]] = defaultdict(dict)
        """By stem, such as `SRG1-PP`, then by identity."""
        for name, identity in known.items():
            self._give(name, identity)

    def _give(self, name: str, identity: str) -> str:
        self.identities[name] = identity
        self._names_of[identity].append(name)
        stem = name.rstrip(digits)
        if stem != name:
            self._numbers[stem][identity] = int(name.removeprefix(stem))
        return name

    def name_of(self, identity: str, prefix: str) -> str | None:
        """The port's name that starts so, if it has one."""
        for name in reversed(self._names_of.get(identity, ())):
            if name.startswith(prefix):
                return name
        return None

    def offer(self, prefix: str, wishes: Mapping[str, str | None]) -> None:
        """Give each port the name that is wished for it, if it has none with this prefix and the name is free."""
        for identity, name in wishes.items():
            if name and name.startswith(prefix) and name not in self.identities and not self.name_of(identity, prefix):
                self._give(name, identity)

    def number(self, stem: str, ports: Mapping[str, str | None], prefix: str | None = None) -> dict[str, str]:
        """The name of each of these ports, which come in their order, each with the name that our interfaces show.

        A port keeps any name that starts with `prefix`, which is the stem by default.
        """
        prefix = prefix or stem
        first_sight = not self._numbers[stem]
        self.offer(prefix, ports)
        if first_sight and self._numbers[stem]:
            self._infer(stem, [port for port in ports if (self.name_of(port, prefix) or stem).startswith(stem)])
        # The first numbers are those that existing inventories know, so nothing is skipped among them.
        skipped = self._reserved if self._numbers[stem] else ()
        free = (
            name
            for n in count(max(self._numbers[stem].values(), default=0) + 1)
            if (name := f"{stem}{n}") not in skipped
        )
        return {port: self.name_of(port, prefix) or self._give(next(free), port) for port in ports}

    def _infer(self, stem: str, ports: list[str]) -> None:
        """Number the ports that lie between those whose numbers are known, where the count leaves only one way.

        Elsewhere a module has come or gone, and nothing says which. Those ports are left to get new numbers, so that
        an inventory which names them fails and does not light a neighbour.
        """
        known = dict(self._numbers[stem])
        previous, unsure = 0, []
        between: list[str] = []
        for port in (*ports, None):
            if port is not None and port not in known:
                between.append(port)
                continue
            end = previous + len(between) + 1 if port is None else known[port]
            names = [f"{stem}{number}" for number in range(previous + 1, min(end, previous + len(between) + 2))]
            if len(names) == len(between) and self.identities.keys().isdisjoint(names):
                for name, identity in zip(names, between, strict=True):
                    self._give(name, identity)
            elif end != previous + 1:  # else they all came later, and never had a name
                unsure += between
            previous, between = end, []
        if unsure:
            self.doubts.append(
                f"a module has come or gone since its lightpaths were lit, so the earlier names of {', '.join(unsure)} "
                f"are not known and they have new ones; name them so, by pack and port, in patches"
            )

    def usable_labels(self, labels: Mapping[str, str | None]) -> dict[str, str]:
        """The device's own labels, by our name, as further names. None, if any of them would mean two ports."""
        uses = Counter(filter(None, labels.values()))
        others = {name: label for name, label in labels.items() if label and label != name and uses[label] == 1}
        taken = {*self.identities, *self._reserved}
        return others if taken.isdisjoint(others.values()) else {}
