"""An OpenROADM transponder shelf, with OCh carriers and in 7.1 also OTSi."""

import math
from collections.abc import Mapping
from datetime import datetime
from functools import cache, partial
from typing import Any

from tightwave.emulator.api import (
    DARK_DBM,
    Carrier,
    Environment,
    Habit,
    Node,
    Reading,
    RpcError,
    Shelf,
    Transponder,
    constellation_size,
    decimal,
    entries_at,
    invalid,
    keyed,
    pre_fec_ber,
)
from tightwave.emulator.datastore.schema import identity_name
from tightwave.emulator.devices.openroadm import modules as m
from tightwave.emulator.devices.openroadm.chassis import (
    CORRECTED_BITS,
    Chassis,
    Counter,
    Meter,
    PackPort,
    PortSpec,
    in_service,
    ports_out_of_service,
    required,
    to_ghz,
    to_mhz,
    to_thz,
)
from tightwave.emulator.devices.openroadm.modes import OCH_MODE, OTSI_MODES, STANDARD_MODES
from tightwave.emulator.devices.openroadm.schema import OCH, ODU, OTSI, ROOT, TYPE_OF_CONTAINER, openroadm_schema
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.units import ghz_to_mhz, snr_to_osnr_db, thz_to_mhz

OSNR_EXTENSION = "osnr"
"""Neither release has a counter for it, so it is a vendor's extension."""
_CARRIER_CONTAINERS = {TYPE_OF_CONTAINER[container]: container for container in (OCH, OTSI)}
_DEFAULT_POWER_DBM = -5.0
_TUNING_PROFILE = "tuning"
_SPARE_PACK = "XPDR0"
"""An empty bay before all others, on a shelf without an xponder list. Its module is patched to nothing."""


class OpenRoadmTransponder(Transponder):
    """Each line port is a circuit pack and an xponder of its own, with one client port."""

    def __init__(self, shelf: Shelf, environment: Environment) -> None:
        super().__init__(shelf, environment)
        self.family = shelf.dialect.removesuffix("-och").removesuffix("-otsi")
        self.revisions = m.OPENROADM_REVISIONS[self.family]
        self.schema = openroadm_schema(self.family)
        self._realistic = environment.options.realistic
        self._counted: dict[str, tuple[datetime, float]] = {}
        """By line port: when its corrected bits were last counted, and their number."""
        self._modes = {mode.id: mode for mode in shelf.modes}
        self._chassis = Chassis(self.family, shelf.node_id, "xpdr", shelf.model, rounds=self._realistic)
        self._line_ports = {f"XPDR{number}": port for number, port in enumerate(shelf.patches, 1)}
        line_state, client_state = self._line_state(), self._client_state()
        for pack, port in self._line_ports.items():
            client = PortSpec("C1", "xpdr-client", client_state, f"{pack}-CLIENT1")
            self._chassis.add_pack(pack, [PortSpec("L1", "xpdr-network", line_state, port), client])
        xponders = (
            {"xpdr-number": number, "xpdr-type": "tpdr", "xpdr-port": keyed("index", _xponder_ports(pack))}
            for number, pack in enumerate(self._line_ports, 1)
        )
        if Habit.NO_XPONDER_LIST in self.habits:
            self._chassis.add_pack(_SPARE_PACK, [PortSpec("L1", "xpdr-network", line_state)], spare=True)
            self.factory = {ROOT: self._chassis.config()}
        else:
            self.factory = {ROOT: self._chassis.config() | {"xponder": keyed("xpdr-number", xponders)}}

    @classmethod
    def imposed_modes(cls, network: Network) -> tuple[Mode, ...]:
        """The standard's modes. The network may give one of them other figures."""
        return tuple(network.mode_by_id.get(name) or standard.mode for name, standard in STANDARD_MODES.items())

    @classmethod
    def usable_modes(cls, dialect: str, modes: tuple[Mode, ...]) -> tuple[Mode, ...]:
        known = STANDARD_MODES if dialect.endswith("otsi") else (OCH_MODE.id,)
        return tuple(mode for mode in modes if mode.id in known)

    @classmethod
    def port_names(cls, group: PortGroup) -> list[str]:
        return [f"XPDR{index}-NETWORK1" for index in range(1, group.size + 1)]

    def inventory_entry(self) -> dict[str, Any]:
        return {"snr_extension": {"name": OSNR_EXTENSION, "quantity": "osnr"}}

    def mode_table(self) -> dict[str, Mode]:
        return {} if self.environment.options.catalog_file else self._modes

    def _capabilities(self, profiles: dict[str, tuple[str, ...]]) -> Node:
        if not self._chassis.new:
            return {"supported-interface-capability": tuple(map(m.PORT_TYPES.identity, profiles))}
        entries = (
            {"if-cap-type": m.PORT_TYPES.identity(kind), "optical-operational-mode-profile-name": names}
            for kind, names in profiles.items()
        )
        return {
            m.PORT_CAPABILITY["port-capabilities"]: {"supported-interface-capability": keyed("if-cap-type", entries)}
        }

    def _line_state(self) -> Node:
        kinds = {"if-OCH-OTU4-ODU4": (OCH_MODE,), "if-otsi-otsigroup": OTSI_MODES}
        offered = {kind: tuple(mode.id for mode in modes if mode.id in self._modes) for kind, modes in kinds.items()}
        state = self._capabilities({kind: names for kind, names in offered.items() if names})
        if self._chassis.new and Habit.DEVICE_LEVEL_PROFILES in self.habits:
            state = {}
        if limits := self.shelf.group.power_range_dbm:
            names = "port-power-capability-min-tx", "port-power-capability-max-tx"
            state["transponder-port"] = dict(zip(names, map(decimal, limits), strict=True))
        if self._chassis.new and self.shelf.group.tuning_range_thz:
            state["mc-capability-profile-name"] = (_TUNING_PROFILE,)
        return state

    def _client_state(self) -> Node:
        rates = ("if-100GE", "if-200GE", "if-400GE") if self.shelf.dialect.endswith("otsi") else ("if-100GE",)
        return self._capabilities(dict.fromkeys(rates, ()))

    def check(self, config: Node) -> dict[str, Carrier]:
        device = config.get(ROOT, {})
        self._chassis.check_equipment(device, self.factory[ROOT])
        if "roadm-connections" in device:
            raise RpcError("unknown-element", "a transponder has no roadm-connections", bad_element="roadm-connections")
        off = ports_out_of_service(config, self.factory)
        carriers = {}
        if Habit.LASER_STAYS_ON in self.habits:  # until its port is taken out of service
            lit = (
                (port, self.carriers.get(port)) for pack, port in self._line_ports.items() if (pack, "L1") not in off
            )
            carriers = {port: carrier for port, carrier in lit if carrier}
        users: dict[str, str] = {}
        for name, (kind, (pack, port), entry) in self._chassis.checked_interfaces(device).items():
            what = f"interface {name}"
            if Habit.STRICT_100G in self.habits and _terminates_odu4(entry.get(ODU, {})):
                required(entry, what, ODU, "opu", "payload-type")
            if (container := _CARRIER_CONTAINERS.get(kind)) is None:
                continue
            if port != "L1":
                raise invalid(f"{what}: only a line port has a carrier")
            if users.setdefault(pack, name) != name:
                raise invalid(f"{what}: its port already has the carrier {users[pack]}")
            center_mhz = to_mhz(required(entry, what, container, "frequency"))
            power = entry[container].get("transmit-power")
            self.check_tuning(what, center_mhz, None if power is None else float(power))
            power_dbm = _DEFAULT_POWER_DBM if power is None else float(power)
            power_dbm = round(power_dbm, 1) if self._realistic else power_dbm
            carrier = Carrier(center_mhz, self._mode(what, container, entry[container]), power_dbm)
            if in_service(entry) and (pack, port) not in off and pack != _SPARE_PACK:
                carriers[self._line_ports[pack]] = carrier
        return carriers

    def _mode(self, what: str, container: str, settings: Node) -> Mode:
        rate_leaf, standards = ("rate", (OCH_MODE,)) if container == OCH else ("otsi-rate", OTSI_MODES)
        by_profile = settings.get("provision-mode") == "profile"
        for leaf in (rate_leaf, "modulation-format", "fec") if by_profile else ("optical-operational-mode",):
            if leaf in settings:
                raise RpcError(
                    "unknown-element", f"{what}: {leaf} goes with the other provision-mode", bad_element=leaf
                )
        if by_profile:
            asked = required(settings, what, "optical-operational-mode")
            fitting = [standard for standard in standards if standard.id == asked]
        else:
            rate = str(identity_name(required(settings, what, rate_leaf))).removesuffix("-otsi")
            modulation = settings.get("modulation-format", "dp-qpsk")
            asked = f"{rate} with {modulation}"
            fitting = [each for each in standards if (f"R{each.rate_gbps}G", each.modulation) == (rate, modulation)]
        if not fitting or fitting[0].id not in self._modes:
            raise invalid(f"{what}: this port has no mode {asked}")
        return self._modes[fitting[0].id]

    def view(self) -> Node:
        device = self.running[ROOT]
        carrier_packs = {
            name: entry["supporting-circuit-pack-name"]
            for (name,), entry in entries_at(device, "interface").items()
            if OCH in entry or OTSI in entry
        }
        meters: dict[str | PackPort, Meter] = {
            name: partial(self._counters, self._line_ports[pack])
            for name, pack in carrier_packs.items()
            if pack != _SPARE_PACK
        }
        if Habit.LASER_STAYS_ON in self.habits:
            meters |= {(pack, "L1"): partial(self._output, port) for pack, port in self._line_ports.items()}
        defect = cache(self._defect)

        def operational_state(entry: Node) -> str:
            down = entry["supporting-port"] == "L1" and defect(entry["supporting-circuit-pack-name"])
            return "outOfService" if down or not in_service(entry) else "inService"

        def interface_state(entry: Node) -> Node:
            """Worked out only on request, since it takes the light of the whole network."""
            return {"operational-state": partial(operational_state, entry)}

        def alarms() -> Node | None:
            serving = (name for name in carrier_packs if in_service(device["interface"][name,]))
            causes = {name: cause for name in serving if (cause := defect(carrier_packs[name]))}
            return self._chassis.alarm_list(causes) if causes else None

        return {
            ROOT: lambda: self._chassis.view(device, self._state(), interface_state),
            m.PM["current-pm-list"]: partial(self._chassis.pm_list, meters),
            m.ALARM["active-alarm-list"]: alarms,
        }

    def _defect(self, pack: str) -> str | None:
        """Why a pack's line port has no frame. A forgiving device shows none."""
        no_frame = Habit.NO_FRAME in self.habits
        if not (self._realistic or no_frame):
            return None
        if pack == _SPARE_PACK or not self.is_locked(self._line_ports[pack]):
            return "lossOfSignal"
        return "lossOfFrame" if no_frame else None

    def _state(self) -> Node:
        state: Node = {"connection-map": self._connection_map}
        if self._chassis.new:
            profiles = (
                {"profile-name": name, "spectral-width": to_ghz(ghz_to_mhz(STANDARD_MODES[name].spectral_width_ghz))}
                for name in self._modes
            )
            state["optical-operational-mode-profile"] = keyed("profile-name", profiles)
            if tuning := self.shelf.group.tuning_range_thz:
                profile: Node = {"profile-name": _TUNING_PROFILE}
                profile |= {"center-freq-granularity": to_ghz(3_125), "slot-width-granularity": to_ghz(6_250)}
                profile |= {"min-slots": 1, "max-slots": 14}
                profile |= {
                    "min-edge-freq": to_thz(thz_to_mhz(tuning[0])),
                    "max-edge-freq": to_thz(thz_to_mhz(tuning[1])),
                }
                state["mc-capability-profile"] = keyed("profile-name", [profile])
        return state

    def _connection_map(self) -> object:
        ways = [(pack, *way) for pack in self._line_ports for way in (("C1", "L1"), ("L1", "C1"))]
        entries = (
            {
                "connection-map-number": number,
                "source": {"circuit-pack-name": pack, "port-name": source},
                "destination": keyed("circuit-pack-name port-name", [{"circuit-pack-name": pack, "port-name": end}]),
            }
            for number, (pack, source, end) in enumerate(ways, 1)
        )
        return keyed("connection-map-number", entries)

    def _output(self, port: str, _: datetime) -> list[Counter]:
        carrier = self.carriers.get(port)
        return [("opticalPowerOutput", "", "tx", carrier.power_dbm if carrier else DARK_DBM)]

    def _counters(self, port: str, moment: datetime) -> list[Counter]:
        carrier, reading = self.carriers.get(port), self.reading(port)
        blind_to_nli = Habit.OSNR_WITHOUT_NLI in self.habits
        osnr_db = 0.0
        if reading and carrier:
            shown_db = reading.linear_snr_db if blind_to_nli else None
            osnr_db = snr_to_osnr_db(reading.line_snr_db if shown_db is None else shown_db, carrier.mode.baud_gbd)
        counters = [
            ("opticalPowerInput", "", "rx", reading.input_dbm if reading else DARK_DBM),
            *self._output(port, moment),
            ("vendorExtension", OSNR_EXTENSION, "rx", osnr_db),
        ]
        if blind_to_nli:
            counters.append((CORRECTED_BITS, "", "rx", self._corrected_bits(port, reading, moment)))
        return counters

    def _corrected_bits(self, port: str, reading: Reading | None, moment: datetime) -> float:
        """The count grows when it is read, as if the present BER had held since the last time."""
        since, count = self._counted.get(port, (moment, 0.0))
        if reading and (carrier := self.carriers.get(port)):
            mode = carrier.mode
            bits_per_s = 2 * math.log2(constellation_size(mode) or 4) * mode.baud_gbd * 1e9
            count += pre_fec_ber(reading, mode) * bits_per_s * max(0.0, (moment - since).total_seconds())
        self._counted[port] = moment, count
        return count


def _terminates_odu4(odu: Mapping[str, Any]) -> bool:
    return identity_name(odu.get("rate")) == "ODU4" and identity_name(odu.get("odu-function")) != "ODU-CTP"


def _xponder_ports(pack: str) -> list[Node]:
    return [
        {"index": index, "circuit-pack-name": pack, "port-name": port} for index, port in enumerate(("L1", "C1"), 1)
    ]
