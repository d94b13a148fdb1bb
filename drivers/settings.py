"""The parts of the inventory that drivers read."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from tightwave.drivers.quirks import Quirks, with_profile
from tightwave.planner.model.base import Count, LossDb, Name, Number, PowerRange, Record
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid

Seconds = Annotated[Number, Field(ge=0, le=86_400)]
Limit = Annotated[Number, Field(gt=0, le=86_400)]
TcpPort = Annotated[Count, Field(ge=1, le=65_535)]

_JUMP = re.compile(r"(?:ssh://)?(?:(?P<username>[^\s:]+)@)?(?P<host>\[[\w:.%]+\]|[^\s:@/\[\]]+)(?::(?P<port>[0-9]+))?")


class Waits(Record):
    """Every wait and time limit. The defaults suit real equipment."""

    connect_s: Limit = 20
    """Limit on TCP, SSH, login and hello together."""
    rpc_s: Limit = 240
    lock_s: Seconds = 30
    """How long to keep asking for a lock that someone else holds."""
    confirm_s: Limit = 600
    """A device undoes a confirmed commit that is not confirmed within this time."""
    transmitter_s: Seconds = 120
    """After a transmitter is switched on, before the first ROADM levels its light."""
    hop_s: Seconds = 20
    """After each ROADM hop is powered up or down."""
    settle_s: Seconds = 60
    """After a change, before readings are believed."""
    light_s: Seconds = 300
    """Limit on waiting for light at the receivers."""
    sample_s: Seconds = 10
    """Between readings."""
    stale_s: Limit = 120
    """A reading older than this is no reading."""
    relogin_s: Seconds = 300
    """After a password was refused, before this process tries it again. Devices lock an account after a few tries."""
    object_s: Seconds = 0
    """After each object, on a device with the quirk `one_object_per_commit`."""


class TableMode(Mode):
    """A mode that a device knows only by an id or a name."""

    device_mode: Name


class ModeTable(Record):
    vendor: Name
    model: Name | None = None
    """Every model of the vendor if absent."""
    modes: tuple[TableMode, ...]


class PortPair(Record):
    """Two one-way ports of an OpenConfig ROADM that form a degree or an add/drop port."""

    name: Name
    input: Name
    output: Name


class Patch(Record):
    """A patch cord from a transponder's line port to an add/drop port."""

    port: Name
    roadm: Name
    roadm_port: Name


class Gnmi(Record):
    port: TcpPort = 9339
    tls: bool = True
    ca_file: Path | None = None
    ca_pem: str | None = None
    server_name: str | None = None
    verify_name: bool = True
    """False where the certificate has no name, or a wrong one. It must still be, or be signed by, the trusted one."""
    cert_file: Path | None = None
    cert_pem: str | None = None
    """Our own certificate, for a device that asks for one."""
    key_file: Path | None = None
    key_pem: SecretStr | None = None
    """That certificate's private key, unless it follows the certificate in the same text."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        certificate = self.cert_file or self.cert_pem
        if not self.verify_name and not (self.ca_file or self.ca_pem):
            raise ValueError("verify_name: false needs the device's certificate as ca_file or ca_pem")
        if (self.key_file or self.key_pem) and not certificate:
            raise ValueError("a key needs its certificate as cert_file or cert_pem")
        if certificate and not self.tls:
            raise ValueError("a client certificate needs tls: true")
        return self


def _jump_host(value: Any) -> Any:
    """From OpenSSH's form, where commas separate the hosts of a chain and the nearest comes first."""
    if not isinstance(value, str):
        return value
    hop = None
    for part in value.split(",") if value != "none" else ():
        if (found := _JUMP.fullmatch(part.strip())) is None:
            raise ValueError("must be [user@]host[:port], or a mapping with host, port, username and a login")
        given = {key: text for key, text in found.groupdict().items() if text}
        hop = given | {"host": found["host"].strip("[]"), "proxy_jump": hop}
    return hop


def _one_way_in(*ways: object) -> None:
    if sum(way is not None for way in ways) > 1:
        raise ValueError("give only one of password_env, key_file and password")


class JumpHost(Record):
    """An SSH server through which a device is reached. Its keys mean what a device's do."""

    host: Name
    port: TcpPort = 22
    username: Name | None = None
    """The device's if absent."""
    host_key: str | None = None
    password_env: Name | None = None
    key_file: Path | None = None
    password: SecretStr | None = None
    """With none of the three, the SSH agent's keys are tried, and then the device's own key or password."""
    legacy_ssh: bool = False
    keyboard_interactive: bool = False
    proxy_jump: Annotated["JumpHost | None", BeforeValidator(_jump_host)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _one_way_in(self.password_env, self.key_file, self.password)
        return self


class SnrExtension(Record):
    """A vendor's own OpenROADM performance counter that gives SNR."""

    name: Name
    quantity: Literal["esnr", "osnr", "q", "ber"]


class PortSettings(Record):
    """What some line ports can do, where the device does not say or says too much."""

    port: Name
    """A name or a pattern."""
    tx_power_range_dbm: PowerRange | None = None
    modes: tuple[Name, ...] | None = None
    """The only modes that they may run, each by its id or by the device's key."""


class DeviceSettings(Record):
    name: Name
    host: Name
    port: TcpPort = 830
    username: Name
    host_key: str | None = None
    """The public key, as in known_hosts: `ssh-ed25519 AAAA...`. If absent, known_hosts must have it."""
    password_env: Name | None = None
    key_file: Path | None = None
    password: SecretStr | None = None
    """With none of the three, the SSH agent is asked."""
    legacy_ssh: bool = False
    """Allows `ssh-rsa` signatures and the SHA-1 key exchanges, for this device alone."""
    keyboard_interactive: bool = False
    """For a device that offers a login by password, but takes the password only at a prompt."""
    proxy_jump: Annotated[
        JumpHost | None, BeforeValidator(_jump_host, json_schema_input_type=JumpHost | str | None)
    ] = None
    dialect: Name | None = None
    """The name of its driver. If absent, the driver that recognises the device."""
    settings: dict[str, Any] = Field(default_factory=dict, repr=False)
    """The driver's own settings, which that driver validates. They may hold secrets."""
    node: Name | None = None
    """A ROADM's site; its own node-id if absent. A transponder is where it is patched."""
    patches: tuple[Patch, ...] = ()
    granted_ports: tuple[Name, ...] | None = None
    """Patterns of the ports that Tightwave may use. If absent: a transponder's patched ports, all of a ROADM's."""
    port_pairs: tuple[PortPair, ...] = ()
    grid: Grid | None = None
    """For a ROADM that does not report its own."""
    gnmi: Gnmi | None = None
    snr_extension: SnrExtension | None = None
    quirks: Quirks = Quirks()
    profile: Name | None = None
    """A known make. It supplies the keys that this entry leaves out."""
    tx_power_range_dbm: PowerRange | None = None
    """Of all its transmitters. It goes before what the device reports."""
    ports: tuple[PortSettings, ...] = ()
    add_gain_db: LossDb | None = None
    """The most that a ROADM can raise a channel's power, from an add port to the line."""

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, entry: Any) -> Any:
        return with_profile(entry) if isinstance(entry, dict) else entry

    @model_validator(mode="after")
    def _check(self) -> Self:
        _one_way_in(self.password_env, self.key_file, self.password)
        if self.settings and self.dialect is None:
            raise ValueError("settings: they belong to a driver, so dialect must name it")
        return self


class DriverSettings(Record):
    """What all devices of an inventory share."""

    waits: Waits = Waits()
    mode_tables: tuple[ModeTable, ...] = ()
    catalog_file: Path | None = None
    """The OpenROADM operational-mode catalogue."""
    known_hosts_file: Path | None = None
    yang_dir: Path | None = None
