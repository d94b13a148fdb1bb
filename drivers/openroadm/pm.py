"""OpenROADM performance monitoring: the current values, gathered by port."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from tightwave.drivers.api import Readings
from tightwave.drivers.api.xml import Tree, child, each, identity, nest, node, number, select, text
from tightwave.drivers.openroadm.interfaces import BASE, MC, NMC, OTS, in_device
from tightwave.drivers.openroadm.layout import PortId, supporting_port

_PERIODS = ("notApplicable", "15min", "24Hour")
_KEY = re.compile(r"""\[\s*(?:[\w.-]+:)?([\w-]+)\s*=\s*(?:'([^']*)'|"([^"]*)")\s*\]""")
_STANDARD_FIGURES = {"osnr": "opticalSignalNoiseRatio", "ber": "preFECbitErrorRate"}


def subtrees(*more: str, packs: str = "") -> str:
    """The filter for all current values and the interfaces that they belong to, with `more` leaves of those."""
    interface = select("name", "type", "supporting-circuit-pack-name", "supporting-port", *more)
    device = in_device(nest("info", select("current-datetime")), packs, nest("interface", interface))
    return device + node("current-pm-list", xmlns=BASE + "pm")


@dataclass
class PortPm:
    values: dict[str, dict[str, float]] = field(default_factory=dict)
    """By type, or by name for a vendor's extension; then by period, shortest first."""
    age_s: float = 0.0
    counted_at_s: float | None = None

    def first(self, *names: str) -> float | None:
        return next((value for name in names for value in self.values.get(name, {}).values()), None)

    def readings(self, extension: dict[str, str]) -> Readings:
        """`extension` names a vendor's own counter, by the quantity that it gives."""
        names = _STANDARD_FIGURES | extension
        figures = {quantity: value for quantity, name in names.items() if (value := self.first(name)) is not None}
        power_dbm = self.first("opticalPowerInput", "totalOpticalPowerInput")
        counters = self.values.get("preFECCorrectedErrors", {})
        return Readings(figures, power_dbm, None, counters, self.counted_at_s, self.age_s)


def _seconds(moment: str | None) -> float | None:
    try:
        return datetime.fromisoformat(moment or "").timestamp()
    except ValueError:
        return None


def read_pm(data: Tree) -> dict[PortId, PortPm]:
    """A port has its own values and those of its interfaces, apart from single channels of a ROADM."""
    device = child(data, "org-openroadm-device")
    interfaces = {text(interface, "name"): interface for interface in each(device, "interface")}
    now_s = _seconds(text(device, "info/current-datetime"))  # the device's own clock, which may be far from ours
    ports: dict[PortId, PortPm] = defaultdict(PortPm)
    for entry in each(data, "current-pm-list/current-pm-entry"):
        instance = text(entry, "pm-resource-instance") or ""
        keys = {name: single or double for name, single, double in _KEY.findall(instance)}
        interface = interfaces.get(keys.get("name"), {})
        kind = identity(interface, "type")
        if kind in (MC, NMC) or not (interface or "port-name" in keys):
            continue
        pm = ports[supporting_port(interface) if interface else (keys.get("circuit-pack-name", ""), keys["port-name"])]
        values = dict(filter(None, map(_value, each(entry, "current-pm"))))
        pm.values = pm.values | values if kind == OTS else values | pm.values
        retrieved = text(entry, "retrieval-time")
        if values and (retrieved_s := _seconds(retrieved)) is not None:
            pm.age_s = max(pm.age_s, (now_s or retrieved_s) - retrieved_s)
            if "preFECCorrectedErrors" in values and "." in (retrieved or ""):
                pm.counted_at_s = retrieved_s
    return ports


def _value(pm: Tree) -> tuple[str, dict[str, float]] | None:
    name = identity(pm, "type") or ""
    if text(pm, "location") == "farEnd" or (text(pm, "direction") == "tx" and "Output" not in name):
        return None
    sound = {
        text(measurement, "granularity"): number(measurement, "pmParameterValue")
        for measurement in each(pm, "measurement")
        if text(measurement, "validity") != "suspect"
    }
    by_period = {period: value for period in _PERIODS if (value := sound.get(period)) is not None}
    return (text(pm, "extension") or "" if name == "vendorExtension" else name, by_period) if by_period else None
