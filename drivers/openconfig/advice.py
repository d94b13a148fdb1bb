"""What a transponder's description says about the inventory lines that it needs, and about its oddities."""

from collections.abc import Iterator

from tightwave.drivers.api import Context
from tightwave.drivers.api.profiles import Profile, profiles
from tightwave.drivers.api.xml import Tree, child, number
from tightwave.drivers.openconfig.line_ports import TransponderLayout, frequency_unit
from tightwave.drivers.openconfig.platform import flag, some

_POWERS_DBM = -40, 30
"""No transmitter is set outside these, but for the values by which some devices say that it is off."""
_OFF = (-60, -99, -99.9, -99.99)
_UNITS: dict[float, str] = {1: "dBm", 10: "tenths of a dBm", 100: "hundredths of a dBm"}
_DRIFT_DB = 1.0
"""How far a power under `state` may be from its setting."""


def profile_of(context: Context, vendor: str | None, model: str | None) -> Profile | None:
    """The one that the inventory names, or else one that names this very model."""
    if context.device.profile:
        return profiles().get(context.device.profile)
    return next((each for each in profiles().values() if each.model and each.matches(vendor, model)), None)


def missing(layout: TransponderLayout, components: dict[str, Tree], context: Context) -> Iterator[str]:
    if layout.mounts or layout.modes.are_offered:
        yield from layout.modes.missing()
    scale = context.device.quirks.power_scale
    for port in layout.tuned:
        optical = child(components[port], "optical-channel")
        if (seen := _power_scale(optical, scale)) != scale:
            unit = _UNITS[seen]
            setting = number(optical, "config/target-output-power")
            yield (
                f"the target-output-power of {port}, {setting:g}, seems to be in {unit}; "
                f"if so, the device's entry needs `quirks: {{power_scale: {seen:g}}}`"
            )
            break


def _power_scale(optical: Tree, assumed: float) -> float:
    """The scale that a carrier's setting shows, by the power under `state`, which is in dBm, or else by its size."""
    setting = number(optical, "config/target-output-power")
    if not setting:
        return assumed
    # The target under `state` is no witness where it only repeats the setting, nor is a 0 that stands for nothing.
    output, target = (number(optical, f"state/{path}") for path in ("output-power/instant", "target-output-power"))
    witnesses = (output, None if target == setting else target)
    if state_dbm := next((each for each in witnesses if each and _POWERS_DBM[0] < each < _POWERS_DBM[1]), None):
        errors_db = {scale: abs(setting / scale - state_dbm) for scale in (assumed, *_UNITS)}
        best = min(errors_db, key=errors_db.__getitem__)
        # Any small setting, divided by 10 or 100, is near 0 dBm. So the two must also agree in proportion.
        if errors_db[assumed] > 2 * _DRIFT_DB and errors_db[best] < min(_DRIFT_DB, abs(state_dbm) / 5):
            return best
    if assumed != 1 or setting in _OFF:
        return assumed
    return next((scale for scale in (1, 10) if _POWERS_DBM[0] <= setting / scale <= _POWERS_DBM[1]), 100)


def notes(
    layout: TransponderLayout, components: dict[str, Tree], make: tuple[str | None, str | None], context: Context
) -> Iterator[str]:
    if context.device.profile is None and (layout.mounts or layout.modes.are_offered):
        for name, profile in profiles().items():
            if profile.matches(*make):
                start = (
                    f"it is a {profile.title}: add" if profile.model else f"if it is this kind ({profile.title}), add"
                )
                yield f"{start} `profile: {name}` to its entry in the inventory"
    quirks = context.device.quirks
    undecided = quirks.channel_admin_state and quirks.ethernet_channel is None
    if undecided and any(mount.interfaces for mount in layout.mounts.values()):
        yield (
            "its carriers belong to a router's interfaces. If it refuses a logical channel's admin-state, its entry "
            "needs `quirks: {channel_admin_state: false}`; if it takes that but sends no light, "
            "`quirks: {ethernet_channel: true}`"
        )
    yield from layout.modes.notes()
    yield from _port_notes(layout, components)


def _port_notes(layout: TransponderLayout, components: dict[str, Tree]) -> Iterator[str]:
    if layout.grey_ports:
        yield f"grey optics are no line ports: {some(layout.grey_ports)}"
    empty = [
        port
        for port, holders in layout.holders.items()
        if holders and any(flag(components[each], "state/empty") for each in holders)
    ]
    if empty:
        yield f"no module is plugged in for {some(empty)}"
    if off := layout.shared_switches_off():
        yield f"switch on {some(off)} yourself: each is off, and Tightwave leaves alone what holds several carriers"
    for port in layout.tuned:
        if (unit := frequency_unit(components[port])) not in (None, "MHz"):
            yield f"the frequency of {port} seems to be in {unit}, but Tightwave writes MHz, as the model says"
            break
    if unseen := sorted(layout.channels.keys() - components.keys()):
        chains = [f"{layout.channels[carrier][0]} to {carrier}" for carrier in unseen]
        yield f"logical channels are assigned to carriers that are not among its components: {some(chains)}"
