"""The logical channels on a carrier: its line channel, usually OTN, and on a router an Ethernet channel above that."""

import re
from collections import defaultdict
from itertools import count

from tightwave.drivers.api import Carrier, Context
from tightwave.drivers.api.xml import Tree, child, decimal, each, leaf, nest, node, text, texts
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.edits import Edits, Leaves, differing_leaves, value_of
from tightwave.drivers.openconfig.line_ports import TransponderLayout
from tightwave.drivers.openconfig.platform import ASSIGNMENT, DISABLED, ENABLED

_FIRST_LINE_INDEX, _FIRST_ETHERNET_INDEX = 10_000, 20_000
_OUR_LABELS = "tightwave:"
_LINE_LEAVES = ("description", "admin-state")
_ETHERNET_LEAVES = (*_LINE_LEAVES, "rate-class", "trib-protocol")
_ETHERNET_RATES_GBPS = (1, 40, 100, 400, 800)
"""Those that have an identity for `trib-protocol`."""
_ETHERNET_PROTOCOL = re.compile(r"PROT_[0-9]+GE")


def _assignment(channel: Tree, target: str, name: str | None) -> Tree:
    """The channel's assignment to an `optical-channel` or a `logical-channel`."""
    return next((entry for entry in each(channel, ASSIGNMENT) if text(entry, f"config/{target}") == name), {})


def _assignment_edit(index: str | int | None, leaves: str) -> str:
    key = leaf("index", index)
    return leaves and nest(ASSIGNMENT, key, node("config", key, leaves))


def _is_unassigned(channel: Tree) -> bool:
    return text(channel, f"{ASSIGNMENT}/config/optical-channel", f"{ASSIGNMENT}/config/logical-channel") is None


def _is_ours(channel: Tree) -> bool:
    return (text(channel, "config/description") or "").startswith(_OUR_LABELS)


def _given(leaves: Leaves) -> Leaves:
    return {name: value for name, value in leaves.items() if value is not None}


class LogicalChannels:
    def __init__(self, context: Context, layout: TransponderLayout, data: Tree) -> None:
        self._quirks, self._mounts, self._modes = context.device.quirks, layout.mounts, layout.modes.known
        self._channels = platform.channels_of(data)
        self._assigned: dict[str, str] = {}
        self._clients: dict[str | None, list[str]] = defaultdict(list)
        for index, channel in self._channels.items():
            self._assigned |= dict.fromkeys(platform.assigned_carriers(channel, "config"), index)
            for beneath in texts(channel, f"{ASSIGNMENT}/config/logical-channel"):
                self._clients[beneath].append(index)

    def line_index(self, port: str) -> str | None:
        return self._mounts[port].preset_channel or self._assigned.get(port)

    def label(self, port: str) -> str | None:
        return text(self._line(port), "config/description")

    def are_on(self, port: str) -> bool:
        """Whether the chain is whole, and nothing in it that we switch is disabled."""
        if (index := self.line_index(port)) is None:
            return False
        if self._needs_ethernet(port) and not self._clients[index]:
            return False
        own = (self._channels[client] for client in self._own_clients(port))
        states = [self._admin_state(port), *(text(channel, "config/admin-state") for channel in own)]
        return not self._quirks.channel_admin_state or DISABLED not in states

    def baseline(self, port: str) -> Tree:
        index, channel = self.line_index(port), self._line(port)
        names = (*_LINE_LEAVES, "trib-protocol") if self._needs_ethernet(port) else _LINE_LEAVES
        return {
            "channel": index and {name: value_of(child(channel, "config"), name) for name in names},
            "unconfigured": index is not None and index not in self._channels,
            "allocation": text(_assignment(channel, "optical-channel", port), "config/allocation"),
            "index": index or self._spare_index(port, _FIRST_LINE_INDEX, None),
            "ethernet": {client: self._ethernet_settings(client, index) for client in self._own_clients(port)},
            "ethernet_index": self._spare_index(port, _FIRST_ETHERNET_INDEX, None),
        }

    def client_mappings(self, port: str, old: Tree) -> dict[str, str | None]:
        """The channels of others on a channel that we made, which a return to the baseline would remove."""
        made = self._made_clients(port, old)
        if old["channel"] is None and port in self._assigned:
            made.append(self._assigned[port])
        return {
            f"logical channel {client}": text(self._channels[client], "config/description")
            for index in made
            for client in self._clients[index]
            if client not in made
        }

    def build(self, carrier: Carrier, has_switches: bool, edits: Edits) -> None:
        """Make, complete or adjust the chain. A line channel that exists is reused, whoever made it."""
        port, mode = carrier.port, self._modes.get(carrier.mode or "")
        rate_gbps = mode.rate_gbps if mode else None
        index = self.line_index(port)
        if not (carrier.enabled or has_switches or self._quirks.channel_admin_state):
            self._remove_if_ours(port, edits)  # nothing else can end its light
            return
        if index is not None:
            self._adjust_line(index, carrier, rate_gbps, has_switches, edits)
        elif carrier.enabled or carrier.label:
            index = self._spare_index(port, _FIRST_LINE_INDEX, carrier.label)
            self._make_line(index, carrier, rate_gbps, edits)
        if index is not None and self._needs_ethernet(port):
            own = self._own_clients(port)
            if own or not self._clients[index]:
                client = own[0] if own else self._spare_index(port, _FIRST_ETHERNET_INDEX, carrier.label)
                self._build_ethernet(client, index, carrier, rate_gbps, edits)

    def restore(self, port: str, old: Tree, edits: Edits) -> None:
        index = self.line_index(port)
        edits.removed_channels += self._made_clients(port, old)
        for client, (leaves, allocation) in old.get("ethernet", {}).items():
            if client in self._clients[index]:
                self._put_back(client, leaves, ("logical-channel", index), allocation, edits)
        if old["channel"] is None:
            spare = self._channels.get(old["index"])
            if made := index or (old["index"] if spare is not None and _is_unassigned(spare) else None):
                edits.removed_channels.append(made)
        elif index and old.get("unconfigured") and index in self._channels and self._holds_only_our_state(index):
            edits.removed_channels.append(index)  # the device's own channel goes back to showing only under `state`
        elif index is not None:
            self._put_back(index, old["channel"], ("optical-channel", port), old["allocation"], edits)

    def _line(self, port: str) -> Tree:
        return self._channels.get(self.line_index(port) or "", {})

    def _holds_only_our_state(self, index: str) -> bool:
        """Whether nobody has added to the entry that we made for an `admin-state`, and no channel refers to it."""
        channel = self._channels[index]
        is_bare = channel.keys() <= {"index", "config"} and child(channel, "config").keys() <= {"index", "admin-state"}
        return is_bare and not self._clients[index]

    def _admin_state(self, port: str) -> str | None:
        configured = text(self._line(port), "config/admin-state")
        return configured or (DISABLED if self._mounts[port].channel_is_off else None)

    def _needs_ethernet(self, port: str) -> bool:
        mount, needed = self._mounts[port], self._quirks.ethernet_channel
        if needed is None:
            needed = bool(mount.interfaces) and not self._quirks.channel_admin_state
        if not needed or mount.preset_channel is not None:
            return False
        return value_of(child(self._line(port), "config"), "logical-channel-type") != "PROT_ETHERNET"

    def _own_clients(self, port: str) -> list[str]:
        return [client for client in self._clients[self.line_index(port)] if _is_ours(self._channels[client])]

    def _made_clients(self, port: str, old: Tree) -> list[str]:
        """The Ethernet channels that we have made since the baseline, whole or in part."""
        made = [client for client in self._own_clients(port) if client not in old.get("ethernet", ())]
        index = old.get("ethernet_index", "")
        if (spare := self._channels.get(index)) is not None and _is_unassigned(spare):
            made += [index] * (_is_ours(spare) or child(spare, "config").keys() <= {"index"})
        return made

    def _remove_if_ours(self, port: str, edits: Edits) -> None:
        index, own = self._assigned.get(port), self._own_clients(port)
        if index is not None and _is_ours(self._line(port)) and own == self._clients[index]:
            edits.removed_channels += [*own, index]

    def _spare_index(self, port: str, first: int, label: str | None) -> str:
        """Each port has its own series, so that a channel left half made is found again."""
        for index in map(str, count(first + self._mounts[port].position, len(self._mounts))):
            channel = self._channels.get(index)
            if channel is None:
                break
            config = child(channel, "config")
            if _is_unassigned(channel) and (
                config.keys() <= {"index"} or (label and text(config, "description") == label)
            ):
                break
        return index

    def _common_leaves(self, carrier: Carrier) -> Leaves:
        state = ENABLED if carrier.enabled else DISABLED
        return _given(
            {"description": carrier.label, "admin-state": state if self._quirks.channel_admin_state else None}
        )

    def _protocol(self, port: str, rate_gbps: float | None) -> Leaves:
        """A router wants the Ethernet protocol on both of its channels."""
        if rate_gbps is None or not (self._quirks.trib_protocol and self._needs_ethernet(port)):
            return {}
        return {"trib-protocol": f"PROT_{rate_gbps:.0f}GE" if rate_gbps in _ETHERNET_RATES_GBPS else None}

    def _make_line(self, index: str, carrier: Carrier, rate_gbps: float | None, edits: Edits) -> None:
        leaves = {**self._common_leaves(carrier), "logical-channel-type": "PROT_OTN"}
        target = {"assignment-type": "OPTICAL_CHANNEL", "optical-channel": carrier.port}
        edits.channel(
            index,
            differing_leaves({}, {**leaves, **self._protocol(carrier.port, rate_gbps)}),
            _assignment_edit(
                self._quirks.first_assignment_index, differing_leaves({}, {**target, **_allocation(rate_gbps)})
            ),
        )

    def _adjust_line(
        self, index: str, carrier: Carrier, rate_gbps: float | None, has_switches: bool, edits: Edits
    ) -> None:
        port, channel = carrier.port, self._line(carrier.port)
        config, leaves = child(channel, "config"), dict(self._common_leaves(carrier))
        if self._admin_state(port) is None and (carrier.enabled or has_switches):
            leaves.pop("admin-state", None)  # it is on by default, and something else can switch the carrier off
        if self._mounts[port].preset_channel is not None:
            leaves.pop("description", None)  # the device's own channels take none
        protocol = value_of(config, "trib-protocol")
        if _ETHERNET_PROTOCOL.fullmatch(protocol) if protocol else _is_ours(channel):
            leaves |= self._protocol(port, rate_gbps)
        assignment = _assignment(channel, "optical-channel", port)
        allocated = child(assignment, "config")
        allocation = differing_leaves(allocated, _allocation(rate_gbps)) if "allocation" in allocated else ""
        assigned = _assignment_edit(text(assignment, "index"), allocation)
        edits.channel(index, differing_leaves(config, leaves), assigned, present=channel)

    def _build_ethernet(self, index: str, line: str, carrier: Carrier, rate_gbps: float | None, edits: Edits) -> None:
        channel, mount = self._channels.get(index, {}), self._mounts[carrier.port]
        leaves = {**self._common_leaves(carrier), "logical-channel-type": "PROT_ETHERNET"}
        leaves |= self._protocol(carrier.port, rate_gbps)
        if self._quirks.rate_class and rate_gbps is not None:
            has_class = rate_gbps % 50 == 0 and 100 <= rate_gbps <= 3200
            leaves["rate-class"] = f"TRIB_RATE_{rate_gbps:.0f}G" if has_class else None
        source = {"transceiver": mount.transceiver, "interface": next(iter(mount.interfaces), None)}
        ingress = differing_leaves(child(channel, "ingress/config"), _given(source)) if self._quirks.ingress else ""
        assignment = _assignment(channel, "logical-channel", line)
        target = {"assignment-type": "LOGICAL_CHANNEL", "logical-channel": line, **_allocation(rate_gbps)}
        edits.channel(
            index,
            differing_leaves(child(channel, "config"), leaves),
            nest("ingress/config", ingress),
            _assignment_edit(
                text(assignment, "index") or self._quirks.first_assignment_index,
                differing_leaves(child(assignment, "config"), target),
            ),
        )

    def _ethernet_settings(self, index: str, line: str | None) -> tuple[Leaves, str | None]:
        channel = self._channels[index]
        leaves = {name: value_of(child(channel, "config"), name) for name in _ETHERNET_LEAVES}
        return leaves, text(_assignment(channel, "logical-channel", line), "config/allocation")

    def _put_back(
        self, index: str, leaves: Leaves, target: tuple[str, str | None], allocation: str | None, edits: Edits
    ) -> None:
        channel = self._channels.get(index, {})
        assignment = _assignment(channel, *target)
        allocated = differing_leaves(child(assignment, "config"), {"allocation": allocation}) if assignment else ""
        edits.channel(
            index,
            differing_leaves(child(channel, "config"), leaves),
            _assignment_edit(text(assignment, "index"), allocated),
            present=channel,
        )


def _allocation(rate_gbps: float | None) -> Leaves:
    return {"allocation": decimal(rate_gbps, 3)} if rate_gbps else {}
