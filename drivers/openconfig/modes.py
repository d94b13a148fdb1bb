"""An OpenConfig transponder's modes: from descriptors of layout 0.1 or 0.2, or else from the inventory's tables."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from pydantic import ValidationError

from tightwave.drivers.api import Context, Mode
from tightwave.drivers.api.modes import (
    dispersion_penalties,
    missing_entry,
    osnr_to_snr_db,
    rate_in_name_gbps,
    slot_width_ghz,
    table_modes,
)
from tightwave.drivers.api.profiles import ModeFacts, Profile
from tightwave.drivers.api.xml import Tree, child, each, identity, natural_key, number, text, texts
from tightwave.drivers.openconfig.platform import entries_by, some

_MOST_NAMED = 16
"""A longer list of ids helps nobody."""
_CAPABILITIES = "explicit-mode/operational-mode-capabilities"
_COMPATIBLE = "transceiver-compatible-modes/transceiver-compatible-mode"
_TRANSCEIVERS = "transceiver-descriptors/transceiver-descriptor"
_CONSTRAINTS = "optical-channel-config-value-constraints/state"
_CONSTRAINED = (
    "linecard-descriptors/linecard-descriptor/compatible-transceivers/compatible-transceiver/"
    "constrained-compatible-modes/constrained-compatible-mode"
)


class DeviceModes:
    """The modes whose numbers are known, and what the inventory must say of the others."""

    def __init__(
        self,
        data: Tree,
        context: Context,
        make: tuple[str | None, str | None],
        profile: Profile | None,
        in_use: Collection[str],
    ) -> None:
        self._make, self._profile = make, profile
        self._signals = _signals(data)
        self._listed = entries_by(data, "terminal-device/operational-modes/mode", "mode-id")
        described, table = described_modes(data, make[0]), table_modes(context, *make)
        offered = sorted({*self._listed, *described} or table, key=natural_key)
        self.are_offered = bool(self._listed or described)
        self.known: dict[str, Mode] = {key: mode for key in offered if (mode := described.get(key) or table.get(key))}
        # Descriptors may be every combination of rate, FEC and format. The list then has those that work.
        wanted = {*(self._listed or offered), *in_use}
        self._unknown = sorted(wanted - self.known.keys(), key=natural_key)
        self._unknown_in_use = [key for key in self._unknown if key in in_use]

    def missing(self) -> tuple[str, ...]:
        if self.known and not self._unknown:
            return ()
        if len(self._unknown) <= _MOST_NAMED:
            return (missing_entry(self._unknown, *self._make),)
        first, *_, last = self._unknown
        running = f" ({some(self._unknown_in_use)} now)" if self._unknown_in_use else ""
        return (
            f"{missing_entry((), *self._make)} that you use{running}: the device names {len(self._unknown)} modes, "
            f"{first} to {last}, without their baud-rate, width or OSNR limit",
        )

    def notes(self) -> list[str]:
        """The start of a table entry for each unknown mode that runs, or else for one that the device offers."""
        told = [key for key in self._unknown_in_use or self._unknown if self.facts(key) != ModeFacts()]
        return [self._draft_entry(key) for key in told[: _MOST_NAMED if self._unknown_in_use else 1]]

    def facts(self, key: str) -> ModeFacts:
        """From its descriptor, else from its description in the list, else from the profile."""
        signal, description = self._signals.get(key, {}), text(self._listed.get(key, {}), "state/description") or ""
        named = (re.search(rf"{prefix}_\w+", description) for prefix in ("MODULATION_FORMAT", "TRIB_RATE"))
        format_name, rate_name = (found[0] if found else None for found in named)
        ready = self._profile.mode_facts(key) if self._profile else ModeFacts()
        return ModeFacts.model_construct(
            name=ready.name,
            modulation=_modulation(identity(signal, "state/modulation-format") or format_name) or ready.modulation,
            rate_gbps=rate_in_name_gbps(identity(signal, "state/bit-rate") or rate_name) or ready.rate_gbps,
        )

    def _draft_entry(self, key: str) -> str:
        facts = self.facts(key)
        given = {
            "device_mode": key,
            "id": facts.name or f"mode-{key}",
            "modulation": facts.modulation,
            "rate_gbps": facts.rate_gbps and f"{facts.rate_gbps:g}",
        }
        keys = ", ".join(f"{name}: {value}" for name, value in given.items() if value)
        lacking = "rate_gbps, " * (not facts.rate_gbps) + "baud_gbd, width_ghz and required_snr_db"
        return f"the entry of mode {key} in mode_tables starts `{{{keys}}}`; take {lacking} from the data sheet"


def _signals(data: Tree) -> dict[str, Tree]:
    """By mode id: the part of its descriptor that gives its format and rate."""
    old = entries_by(data, "operational-modes/mode-descriptor", "mode-id")
    new = entries_by(data, "operational-mode-descriptors/operational-modes", "mode-id")
    return {key: child(entry, _CAPABILITIES) for key, entry in old.items()} | new


def _modulation(name: str | None) -> str | None:
    return name and name.removeprefix("MODULATION_FORMAT_").replace("_", "-")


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
        capabilities = child(entry, _CAPABILITIES)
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
    # Layout 0.1 has the FEC's limit under `fec`. A device may fill any of these three with 0 for "not known".
    fec_limit_ber = number(limits, "state/pre-fec-ber-threshold", "fec/state/pre-fec-ber-threshold") or 0
    sensitivity_dbm, transmitter_db = (
        number(limits, f"state/{name}") or 0 for name in ("min-input-power", "min-tx-osnr")
    )
    try:
        return Mode(
            id=f"{vendor or 'mode'}-{key}",
            modulation=_modulation(identity(signal, "state/modulation-format")),
            baud_gbd=baud_gbd,
            width_ghz=slot_width_ghz(signal_ghz),
            rate_gbps=rate_gbps,
            required_snr_db=osnr_to_snr_db(osnr_db, baud_gbd),
            threshold_refers_to="line",
            group=standard,
            max_dispersion_ps_per_nm=number(limits, "state/max-chromatic-dispersion") or None,
            dispersion_penalties=dispersion_penalties(points),
            fec_limit_ber=fec_limit_ber if 0 < fec_limit_ber < 0.5 else None,
            min_rx_power_dbm=sensitivity_dbm if 0 < abs(sensitivity_dbm) < 60 else None,
            transmitter_osnr_db=transmitter_db if 0 < transmitter_db < 100 else None,
        )
    except ValidationError:
        return None
