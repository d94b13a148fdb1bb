"""A plain ncclient user of the emulator, who writes the standards' XML without the drivers."""

import socket
from contextlib import ExitStack, suppress
from itertools import pairwise

from lxml import etree
from ncclient import NCClientError, manager
from ncclient.transport import SSHSession

from support.yang import family_of
from tightwave.emulator import Emulator, EmulatorOptions
from tightwave.planner import load_network

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
OR = "http://org/openroadm/"
OC = "http://openconfig.net/yang/"


class _PromptSession(SSHSession):
    """ncclient polls its queue ten times a second; this sends at once."""

    def send(self, message):
        if self.id is None or not self.connected:
            return super().send(message)
        data = message.encode()
        return self._channel.sendall(b"\n#%d\n%b\n##\n" % (len(data), data))


def connect(entry, timeout_s=30, **changes):
    entry = entry | changes
    connection = socket.create_connection((entry["host"], entry["port"]))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    handler = manager.make_device_handler(None)
    session = _PromptSession(handler)
    try:
        session.connect(
            entry["host"],
            entry["port"],
            sock=connection,
            username=entry["username"],
            password=entry["password"],
            hostkey_b64=entry["host_key"].split()[1],
            allow_agent=False,
            look_for_keys=False,
            timeout=30,
        )
    except BaseException:
        connection.close()
        raise
    return manager.Manager(session, handler, timeout=timeout_s)


def config(body):
    return f'<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">{body}</config>'


def device(body):
    return f'<org-openroadm-device xmlns="{OR}device" xmlns:if="{OR}interfaces">{body}</org-openroadm-device>'


def interface(name, kind, pack, port, body="", below=None, leaf="supporting-interface-list"):
    return (
        f"<interface><name>{name}</name><type>if:{kind}</type><administrative-state>inService</administrative-state>"
        f"<supporting-circuit-pack-name>{pack}</supporting-circuit-pack-name><supporting-port>{port}</supporting-port>"
        + (f"<{leaf}>{below}</{leaf}>" if below else "")
        + f"{body}</interface>"
    )


def channel_interfaces(end, center_thz, width_ghz, leaf="supporting-interface-list"):
    """The MC and NMC at a degree, or the NMC at an add/drop port."""
    pack, _, number = end.partition("-PP")
    port, mc, xml = f"C{number}" if number else "L1", None, ""
    if not number:
        mc, half_thz = f"{end}-mc-{center_thz}", width_ghz / 2e3
        edges = f"<min-freq>{center_thz - half_thz:.6f}</min-freq><max-freq>{center_thz + half_thz:.6f}</max-freq>"
        body = f'<mc-ttp xmlns="{OR}media-channel-interfaces">{edges}</mc-ttp>'
        xml = interface(mc, "mediaChannelTrailTerminationPoint", pack, port, body, f"OMS-{end}-TTP-TXRX", leaf)
    signal = f"<frequency>{center_thz}</frequency><width>{width_ghz - 10}</width>"
    body = f'<nmc-ctp xmlns="{OR}network-media-channel-interfaces">{signal}</nmc-ctp>'
    kind = "networkMediaChannelConnectionTerminationPoint"
    return xml + interface(f"{end}-nmc-{center_thz}", kind, pack, port, body, mc, leaf)


def connection(source, destination, center_thz, power_dbm=None):
    return (
        f"<roadm-connections><connection-name>{source}-{destination}-{center_thz}</connection-name>"
        "<opticalControlMode>power</opticalControlMode>"
        + ("" if power_dbm is None else f"<target-output-power>{power_dbm}</target-output-power>")
        + f"<source><src-if>{source}-nmc-{center_thz}</src-if></source>"
        f"<destination><dst-if>{destination}-nmc-{center_thz}</dst-if></destination></roadm-connections>"
    )


def media_channel(index, source, destination, center_thz, width_ghz, power_dbm=None):
    low_mhz, high_mhz = (round(center_thz * 1e6 + side * width_ghz * 500) for side in (-1, 1))
    edges = f"<lower-frequency>{low_mhz}</lower-frequency><upper-frequency>{high_mhz}</upper-frequency>"
    share = f"<distribution>{edges}<config>{edges}<target-power>{power_dbm}</target-power></config></distribution>"
    return (
        f'<wavelength-router xmlns="{OC}wavelength-router"><media-channels><channel><index>{index}</index>'
        f"<config><index>{index}</index>{edges}<admin-status>ENABLED</admin-status></config>"
        f"<source><config><port-name>{source}-IN</port-name></config></source>"
        f"<dest><config><port-name>{destination}-OUT</port-name></config></dest>"
        + ("" if power_dbm is None else f"<spectrum-power-profile>{share}</spectrum-power-profile>")
        + "</channel></media-channels></wavelength-router>"
    )


def component(name, body=""):
    return f'<components xmlns="{OC}platform"><component><name>{name}</name>{body}</component></components>'


def carrier(port, leaves):
    return component(port, f'<optical-channel xmlns="{OC}terminal-device"><config>{leaves}</config></optical-channel>')


def logical_channel(index, port):
    return (
        f'<terminal-device xmlns="{OC}terminal-device"><logical-channels><channel><index>{index}</index>'
        f"<config><index>{index}</index><admin-state>ENABLED</admin-state></config><logical-channel-assignments>"
        "<assignment><index>1</index><config><index>1</index><assignment-type>OPTICAL_CHANNEL</assignment-type>"
        f"<optical-channel>{port}</optical-channel></config></assignment></logical-channel-assignments>"
        "</channel></logical-channels></terminal-device>"
    )


def texts(reply, name):
    return [element.text for element in reply.data_ele.iter(f"{{*}}{name}")]


class Lab(ExitStack):
    """An emulator without noise or settling, and a session with each device that a test asks for."""

    def __init__(self, network="testbed5", truth=None, **options):
        super().__init__()
        self.network = load_network(network) if isinstance(network, str) else network
        self.options = EmulatorOptions(**{"noise_db": 0, "settle_s": 0} | options)
        self.emulator = self.enter_context(Emulator(self.network, truth, self.options))
        self.entries = {entry["name"]: entry for entry in self.emulator.inventory["devices"]}
        self._sessions = {}

    def __getitem__(self, name):
        if name not in self._sessions:
            self._sessions[name] = self.connect(name)
        return self._sessions[name]

    def forget(self, name):
        """End a device's session, if it still lives, so that the next request opens another."""
        with suppress(NCClientError, OSError, EOFError):
            self._sessions.pop(name).close_session()

    def connect(self, name, **changes):
        return connect(self.entries[name], **changes)

    def family(self, name):
        return family_of(self[name].server_capabilities)

    def edit(self, name, body, target="running", **options):
        return self[name].edit_config(target=target, config=config(body), **options)

    def get(self, name, subtree):
        return self[name].get(f'<filter xmlns="{NETCONF}" type="subtree">{subtree}</filter>')

    def degree(self, node, towards):
        links = [link for link in self.network.links if node in (link.a, link.b)]
        return f"DEG{[link.other_end(node) for link in links].index(towards) + 1}"

    def switch(self, route, center_thz, width_ghz=50, power_dbm=-2, port=1):
        """Both directions through each ROADM of a route."""
        for node, (back, ahead) in zip(route, pairwise(zip((None, *route), (*route, None), strict=True)), strict=True):
            name = f"roadm-{node}"
            ends = [self.degree(node, other) if other else f"SRG1-PP{port}" for other in (back[0], ahead[1])]
            ways = [(*way, power_dbm if way[1].startswith("DEG") else None) for way in (ends, ends[::-1])]
            if self.family(name) == "openconfig":
                channels = (
                    media_channel(1000 * side + port, a, b, center_thz, width_ghz, dbm)
                    for side, (a, b, dbm) in enumerate(ways, 1)
                )
                self.edit(name, "".join(channels))
            else:
                leaf = "supporting-interface" + "-list" * (self.family(name) == "openroadm-7.1")
                body = "".join(channel_interfaces(end, center_thz, width_ghz, leaf) for end in ends)
                self.edit(name, device(body + "".join(connection(a, b, center_thz, dbm) for a, b, dbm in ways)))

    def tune(self, node, center_thz, mode="32GBd-100G", power_dbm=-2, port=1):
        number = list(self.network.mode_by_id).index(mode) + 1
        leaves = (
            f"<frequency>{round(center_thz * 1e6)}</frequency><operational-mode>{number}</operational-mode>"
            f"<target-output-power>{power_dbm}</target-output-power>"
        )
        self.edit(f"xpdr-{node}", carrier(f"och-{port}", leaves) + logical_channel(1000 + port, f"och-{port}"))

    def light(self, route, center_thz, mode="32GBd-100G", power_dbm=-2, port=1):
        self.switch(route, center_thz, self.network.mode_by_id[mode].width_ghz, power_dbm, port)
        for node in (route[0], route[-1]):
            self.tune(node, center_thz, mode, power_dbm, port)

    def reading(self, node, port=1, name="esnr"):
        """An OpenConfig receiver's figure, or None if it has no light."""
        data = self.get(f"xpdr-{node}", component(f"och-{port}")).data_ele
        dark = float(data.findtext(".//{*}input-power/{*}instant")) <= -40
        return None if dark else float(data.findtext(f".//{{*}}{name}/{{*}}instant"))

    def running(self, name):
        return etree.fromstring(self.emulator.running_config(name))
