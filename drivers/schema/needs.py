"""The schema nodes that the drivers use, and which of them a set of modules lacks."""

import functools
import threading
from collections.abc import Mapping
from typing import Any

from tightwave.drivers.dialect import OPENCONFIG, OPENROADM_2, OPENROADM_7
from tightwave.drivers.model import Description

_OPENROADM_MODULES = (
    "device interfaces lldp pm port-capability optical-transport-interfaces media-channel-interfaces "
    "network-media-channel-interfaces optical-channel-interfaces optical-tributary-signal-interfaces "
    "otsi-group-interfaces otn-otu-interfaces otn-odu-interfaces"
)
_OPENCONFIG_MODULES = (
    "platform platform-transceiver terminal-device terminal-device-properties transport-line-common "
    "wavelength-router lldp"
)
NEEDED_MODULES = {
    OPENROADM_2: [f"org-openroadm-{name}" for name in _OPENROADM_MODULES.split()],
    OPENROADM_7: [f"org-openroadm-{name}" for name in _OPENROADM_MODULES.split()],
    OPENCONFIG: [f"openconfig-{name}" for name in _OPENCONFIG_MODULES.split()],
}

_INTERFACE = "org-openroadm-device/interface"
_CARRIER = "components/component/optical-channel"
_CHANNEL = "terminal-device/logical-channels/channel"
_MEDIA = "wavelength-router/media-channels/channel"
_PM = "current-pm-list/current-pm-entry/current-pm/measurement/pmParameterValue"

# What the nodes are for, and the nodes: a path that ends in `a,b` stands for two.
_OPENROADM_ROADM = {
    "connections": [
        "org-openroadm-device/roadm-connections/opticalControlMode,target-output-power",
        f"{_INTERFACE}/mc-ttp/min-freq,max-freq",
        f"{_INTERFACE}/nmc-ctp/frequency,width",
    ],
    "labels": [f"{_INTERFACE}/description"],
    "span loss": [f"{_INTERFACE}/ots/span-loss-transmit,span-loss-receive"],
    "neighbours": ["org-openroadm-device/protocols/lldp/nbr-list/if-name/remoteSysName,remotePortId"],
    "line power": [_PM],
}
_OPENROADM_TRANSPONDER = {
    "OCh carriers": [f"{_INTERFACE}/och/frequency,rate,modulation-format,transmit-power"],
    "upper layers": [f"{_INTERFACE}/otu/rate", f"{_INTERFACE}/odu/rate"],
    "labels": [f"{_INTERFACE}/description"],
    "measurements": [_PM],
}
_OTSI = {"OTSi carriers": [f"{_INTERFACE}/otsi/frequency,transmit-power,provision-mode", f"{_INTERFACE}/otsi-group"]}
_OPENCONFIG_ROADM = {
    "connections": [
        f"{_MEDIA}/config/lower-frequency,upper-frequency,admin-status",
        f"{_MEDIA}/source/config/port-name",
        f"{_MEDIA}/dest/config/port-name",
    ],
    "labels": [f"{_MEDIA}/config/name"],
    "power targets": [f"{_MEDIA}/spectrum-power-profile/distribution/config/target-power"],
    "neighbours": ["lldp/interfaces/interface/neighbors/neighbor/state/system-name,port-id"],
    "line power": ["components/component/port/optical-port/state/input-power,output-power"],
}
_OPENCONFIG_TRANSPONDER = {
    "carriers": [
        f"{_CARRIER}/config/frequency,target-output-power,operational-mode",
        f"{_CHANNEL}/config/admin-state",
        f"{_CHANNEL}/logical-channel-assignments/assignment/config/optical-channel",
    ],
    "labels": [f"{_CHANNEL}/config/description"],
    "measurements": [
        f"{_CARRIER}/state/input-power,esnr,osnr,q-value,pre-fec-ber",
        f"{_CHANNEL}/otn/state/esnr,q-value,pre-fec-ber",
    ],
    "mode descriptors": ["operational-mode-descriptors/operational-modes/state/baud-rate,bit-rate"],
}

_PYANG = threading.Lock()


def needed_nodes(description: Description) -> dict[str, str]:
    """What each node is for, by path."""
    if description.dialect == OPENCONFIG:
        roadm, transponder = _OPENCONFIG_ROADM, _OPENCONFIG_TRANSPONDER
    else:
        roadm, transponder = _OPENROADM_ROADM, _OPENROADM_TRANSPONDER
    if description.dialect == OPENROADM_7:
        transponder = transponder | _OTSI
    groups = [transponder] if description.line_ports else []
    if description.degrees or not groups:
        groups.append(roadm)
    nodes: dict[str, str] = {}
    for purpose, paths in (item for group in groups for item in group.items()):
        for parent, _, leaves in (path.rpartition("/") for path in paths):
            nodes |= {f"/{parent}/{leaf}": purpose for leaf in leaves.split(",")}
    return nodes


def absent_nodes(description: Description, modules: Mapping[str, str]) -> dict[str, str]:
    """The needed nodes that these modules do not define, or that one of them deviates away."""
    with _PYANG:  # it has global state, and a lab's like devices then share one result
        present = _schema_paths(frozenset(modules.items()))
    return {path: purpose for path, purpose in needed_nodes(description).items() if path not in present}


@functools.lru_cache(maxsize=8)
def _schema_paths(modules: frozenset[tuple[str, str]]) -> frozenset[str]:
    from pyang import context, repository

    class Fetched(repository.Repository):  # type: ignore[misc]
        def get_modules_and_revisions(self, _: Any) -> list[tuple[str, None, tuple[str, str]]]:
            return [(name, None, (name, source)) for name, source in modules]

        def get_module_from_handle(self, handle: tuple[str, str]) -> tuple[str, str, str]:
            return handle[0], "yang", handle[1]

    schema = context.Context(Fetched())
    loaded = [schema.search_module(None, name) for name, _ in sorted(modules)]
    schema.validate()
    paths: set[str] = set()

    def walk(statement: Any, path: str) -> None:
        for inner in getattr(statement, "i_children", ()):
            if inner.keyword in ("choice", "case"):
                walk(inner, path)
            elif not getattr(inner, "i_not_implemented", False):
                paths.add(f"{path}/{inner.arg}")
                walk(inner, f"{path}/{inner.arg}")

    for module in filter(None, loaded):
        walk(module, "")
    return frozenset(paths)
