"""The parts of the inventory that drivers read."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, model_validator

from tightwave.drivers.quirks import Quirks, with_profile
from tightwave.planner.model.base import Count, LossDb, Name, Number, PowerRange, Record
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid

Seconds = Annotated[Number, Field(ge=0, le=86_400)]
Limit = Annotated[Number, Field(gt=0, le=86_400)]
TcpPort = Annotated[Count, Field(ge=1, le=65_535)]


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
        if sum(way is not None for way in (self.password_env, self.key_file, self.password)) > 1:
            raise ValueError("give only one of password_env, key_file and password")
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
