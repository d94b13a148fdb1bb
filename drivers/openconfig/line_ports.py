"""An OpenConfig transponder's carriers: what switches each on, and its modes, from descriptors of layout 0.1 or 0.2."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from tightwave.drivers.api import Context, LinePort, Mode
from tightwave.drivers.api.modes import (
    dispersion_penalties,
    missing_entry,
    osnr_to_snr_db,
    rate_in_name_gbps,
    slot_width_ghz,
    table_modes,
)
from tightwave.drivers.api.xml import Tree, child, each, identity, natural_key, number, text, texts
from tightwave.drivers.openconfig.platform import assigned_carriers, channels_of, holders, port_role


@dataclass(frozen=True, slots=True)
class Mount:
    """Where a carrier sits."""

    position: int
    holders: tuple[str, ...]
    """The port and transceiver that hold this carrier and no other, so that switching them affects it alone."""
    preset_channel: str | None
    """A logical channel that the device itself has assigned to the carrier, which shows only under `state`."""


def _is_line_carrier(component: Tree, around: list[Tree]) -> bool:
    """The lanes of a client transceiver can be optical channels too, but have no frequency."""
    if "optical-channel" not in component and identity(component, "state/type") != "OPTICAL_CHANNEL":
        return False
    on_client = any(port_role(holder) == "TERMINAL_CLIENT" for holder in around)
    return not on_client or bool(text(component, "optical-channel/config/frequency", "optical-channel/state/frequency"))


def _can_switch(component: Tree) -> bool:
    return "port" in component or "transceiver" in component


class TransponderLayout:
    def __init__(
        self, data: Tree, components: dict[str, Tree], vendor: str | None, model: str | None, context: Context
    ) -> None:
        around = {}
        for name in sorted(components, key=natural_key):
            names = list(holders(components, name))
            if _is_line_carrier(components[name], [components[holder] for holder in names]):
                around[name] = [holder for holder in names if _can_switch(components[holder])]
        carriers_in = Counter(holder for names in around.values() for holder in names)
        presets = {
            carrier: index
            for index, channel in channels_of(data).items()
            if not assigned_carriers(channel, "config")
            for carrier in assigned_carriers(channel, "state")
        }
        self.mounts = {
            name: Mount(position, tuple(holder for holder in names if carriers_in[holder] == 1), presets.get(name))
            for position, (name, names) in enumerate(around.items())
        }

        described, table = described_modes(data, vendor), table_modes(context, vendor, model)
        listed = texts(data, "terminal-device/operational-modes/mode/mode-id")
        keys = sorted({*listed, *described} or table, key=natural_key) if around else []
        self.modes: dict[str, Mode] = {key: mode for key in keys if (mode := described.get(key) or table.get(key))}
        unknown = [key for key in keys if key not in self.modes]
        self.missing = (missing_entry(unknown, vendor, model),) if around and (unknown or not keys) else ()

        by_part = {
            part: tuple(key for key in self.modes if key in offered)
            for part, offered in modes_by_part(data).items()
            if offered
        }
        every_mode = tuple(self.modes)
        ranges = common_range(data, "central-frequency", 1e6), common_range(data, "output-power", 1)
        ports = []
        for name, names in around.items():
            parts = (text(components[holder], "state/part-no") or "" for holder in names)
            modes = next((by_part[part] for part in parts if part in by_part), every_mode)
            ports.append(LinePort(name, modes, self.mounts[name].holders, *ranges))
        self.line_ports = tuple(ports)


_COMPATIBLE = "transceiver-compatible-modes/transceiver-compatible-mode"
_TRANSCEIVERS = "transceiver-descriptors/transceiver-descriptor"
_CONSTRAINTS = "optical-channel-config-value-constraints/state"
_CONSTRAINED = (
    "linecard-descriptors/linecard-descriptor/compatible-transceivers/compatible-transceiver/"
    "constrained-compatible-modes/constrained-compatible-mode"
)


def described_modes(data: Tree, vendor: str | None) -> dict[str, Mode | None]:
    """By mode id; None where the descriptor lacks a number that planning needs."""
    named = defaultdict(set)
    for compatible in each(data, f"{_TRANSCEIVERS}/{_COMPATIBLE}"):
        named[text(compatible, "mode-id", "state/mode-id")].update(texts(compatible, "state/mode-descriptor-id"))
    modes = {}
    for entry in each(data, "operational-mode-descriptors/operational-modes"):
        key = text(entry, "mode-id", "state/mode-id") or ""
        descriptors = each(entry, "mode-descriptors/mode-descriptor")
        fitted = [each for each in descriptors if text(each, "mode-descriptor-id") in named[key]]
        # Where several transceivers could be fitted, plan for the weakest.
        limits = max(fitted or descriptors, key=lambda each: number(each, "state/min-rx-osnr") or 0, default={})
        modes[key] = _vendor_mode(child(entry, "state/planning")) or _standard_mode(key, vendor, entry, limits)
    for entry in each(data, "operational-modes/mode-descriptor"):
        key = text(entry, "mode-id", "state/mode-id") or ""
        capabilities = child(entry, "explicit-mode/operational-mode-capabilities")
        modes.setdefault(key, _standard_mode(key, vendor, capabilities, capabilities))
    return modes


def modes_by_part(data: Tree) -> dict[str, list[str]]:
    """The modes of each transceiver, by its part numbers."""
    return {
        part: texts(descriptor, f"{_COMPATIBLE}/mode-id")
        for descriptor in each(data, _TRANSCEIVERS)
        for part in texts(descriptor, "state/mfg-part-no") + texts(descriptor, "state/system-vendor-part-no")
    }


def common_range(data: Tree, quantity: str, factor: float) -> tuple[float, float] | None:
    """The range of `central-frequency` or `output-power` that every mode allows."""
    limits = each(data, f"{_CONSTRAINED}/{_CONSTRAINTS}")
    limits += each(data, f"operational-modes/mode-descriptor/explicit-mode/{_CONSTRAINTS}")
    lows, highs = ([number(limit, f"{side}-{quantity}") for limit in limits] for side in ("min", "max"))
    low = max((value for value in lows if value is not None), default=None)
    high = min((value for value in highs if value is not None), default=None)
    return None if low is None or high is None or low > high else (low / factor, high / factor)


def _keys(tree: Tree) -> dict[str, Any]:
    return {name.replace("-", "_"): value for name, value in tree.items()}


def _vendor_mode(planning: Tree) -> Mode | None:
    """From the augment in tightwave-modes.yang."""
    fields = {name: value for name, value in _keys(planning).items() if name in Mode.model_fields}
    if points := [_keys(point) for point in each(planning, "dispersion-penalties")]:
        fields["dispersion_penalties"] = sorted(points, key=lambda point: number(point, "ps_per_nm") or 0)
    if points := [_keys(point) for point in each(planning, "ber-curve")]:
        fields["ber_curve"] = sorted(points, key=lambda point: number(point, "osnr_db") or 0)
    try:
        return Mode(**fields)
    except ValidationError:
        return None


def _standard_mode(key: str, vendor: str | None, signal: Tree, limits: Tree) -> Mode | None:
    baud, osnr_db = number(signal, "state/baud-rate"), number(limits, "state/min-rx-osnr")
    rate_gbps = rate_in_name_gbps(identity(signal, "state/bit-rate"))
    if not baud or baud < 0 or osnr_db is None or rate_gbps is None:
        return None
    baud_gbd = baud / 1e9 if baud > 1e6 else baud  # the model says Bd, but GBd is an easy slip and cannot be mistaken
    signal_ghz = number(signal, "state/optical-channel-spectrum-width")
    if not signal_ghz:
        if (roll_off := number(signal, "filter/state/roll-off")) is None:
            return None
        signal_ghz = baud_gbd * (1 + roll_off)
    points = [
        (number(penalty, "up-to-boundary", "state/up-to-boundary") or 0, number(penalty, "state/penalty-value") or 0)
        for penalty in each(limits, "penalties/penalty")
        if identity(penalty, "parameter-and-unit", "state/parameter-and-unit") == "CD_PS_NM"
    ]
    standard = text(limits, "interoperable-modes/interoperable-mode/mode-name")
    modulation = identity(signal, "state/modulation-format")
    try:
        return Mode(
            id=f"{vendor or 'mode'}-{key}",
            modulation=modulation and modulation.removeprefix("MODULATION_FORMAT_").replace("_", "-"),
            baud_gbd=baud_gbd,
            width_ghz=slot_width_ghz(signal_ghz),
            rate_gbps=rate_gbps,
            required_snr_db=osnr_to_snr_db(osnr_db, baud_gbd),
            threshold_refers_to="line",
            group=standard,
            max_dispersion_ps_per_nm=number(limits, "state/max-chromatic-dispersion") or None,
            dispersion_penalties=dispersion_penalties(points),
        )
    except ValidationError:
        return None
