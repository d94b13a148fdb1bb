"""Port names such as `XPDR1-NETWORK2` and `SRG1-PP3`, which OpenROADM leaves to the controller.

A port is known by its identity, `pack/port`. On a device that is seen for the first time, ports are numbered in their
order. After that a name stays with its port, whatever modules come or go.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping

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
        self.identities = dict(known)
        """By name, also of ports that are absent now."""
        self.doubts: list[str] = []
        """Sentences about ports whose earlier names could not be told."""
        self._reserved = reserved

    def given(self, prefix: str) -> dict[str, str]:
        """The names that start so, by identity."""
        return {identity: name for name, identity in self.identities.items() if name.startswith(prefix)}

    def offer(self, prefix: str, wishes: Mapping[str, str | None]) -> None:
        """Give each port the name that is wished for it, if it has none with this prefix and the name is free."""
        given = self.given(prefix)
        for identity, name in wishes.items():
            if name and name.startswith(prefix) and identity not in given:
                self.identities.setdefault(name, identity)

    def number(self, stem: str, ports: Mapping[str, str | None], prefix: str | None = None) -> dict[str, str]:
        """The name of each of these ports, which come in their order, each with the name that our interfaces show.

        A port keeps any name that starts with `prefix`, which is the stem by default.
        """
        prefix = prefix or stem
        first_sight = not self._numbers(stem)
        self.offer(prefix, ports)
        given = self.given(prefix)
        if first_sight:
            self._infer(stem, [port for port in ports if given.get(port, stem).startswith(stem)])
            given = self.given(prefix)
        last = max(self._numbers(stem).values(), default=0)
        for port in (port for port in ports if port not in given):
            while (name := f"{stem}{(last := last + 1)}") in self._reserved:
                continue
            self.identities[name], given[port] = port, name
        return {port: given[port] for port in ports}

    def _numbers(self, stem: str) -> dict[str, int]:
        endings = {identity: name.removeprefix(stem) for identity, name in self.given(stem).items()}
        return {identity: int(ending) for identity, ending in endings.items() if ending.isdecimal()}

    def _infer(self, stem: str, ports: list[str]) -> None:
        """Number the ports that lie between those whose numbers are known, where the count leaves only one way.

        Elsewhere a module has come or gone, and nothing says which. Those ports are left to get new numbers, so that
        an inventory which names them fails and does not light a neighbour.
        """
        known = self._numbers(stem)
        previous, unsure = 0, []
        between: list[str] = []
        for port in (*ports, None):
            if port is not None and port not in known:
                between.append(port)
                continue
            end = previous + len(between) + 1 if port is None else known[port]
            names = [f"{stem}{number}" for number in range(previous + 1, min(end, previous + len(between) + 2))]
            if len(names) == len(between) and self.identities.keys().isdisjoint(names):
                self.identities.update(zip(names, between, strict=True))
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
