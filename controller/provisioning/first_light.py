"""Warnings from what the ports report when their lightpaths have just been lit. None of them fails the change."""

from collections.abc import Iterator, Mapping, Sequence

from tightwave.controller.provisioning.session import Pause
from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.readings import by_port, read_receivers
from tightwave.controller.topology.fleet import Fleet
from tightwave.drivers.quality import Quality

FirstLight = Mapping[Port, Quality]

_POWER_ACCURACY_DB = 1.5
"""Transmitters set and meter their output to about 1 dB."""
_MOST_NAMED = 5


async def first_light_warnings(
    fleet: Fleet, circuits: Sequence[Circuit], seen: FirstLight, pause: Pause, settle_s: float
) -> list[str]:
    """Name the ports that, once settled, have no lock, a BER beyond their FEC, or another power than was set."""
    doubtful = [circuit for circuit in circuits if any(_doubts(circuit, seen))]
    if not doubtful:
        return []
    await pause(settle_s)
    settled = {**seen, **by_port(await read_receivers(fleet, doubtful))}
    warnings = [text for circuit in doubtful for text in _doubts(circuit, settled)]
    if (more := len(warnings) - _MOST_NAMED) > 1:
        warnings[_MOST_NAMED:] = [f"there are {more} more warnings about ports that were just lit"]
    return warnings


def _doubts(circuit: Circuit, seen: FirstLight) -> Iterator[str]:
    limit = circuit.mode.fec_limit_ber
    for device, carrier in circuit.carriers:
        if (quality := seen.get((device, carrier.port))) is None:
            continue
        place = f"lightpath {circuit.id}: device {device}, port {carrier.port}"
        if not quality.lit:
            yield f"{place} gets light but cannot lock to it, so it carries no traffic"
        ber, sent_dbm = quality.readings.figures.get("ber"), quality.readings.output_power_dbm
        if limit and ber and ber > limit and "ber" not in quality.distrusted:
            yield (
                f"{place} has a pre-FEC BER of {ber:.2g}, above its FEC's limit of {limit:.2g}, so it cannot carry "
                "traffic; run `tightwave tune`, or plan with more margin"
            )
        if sent_dbm is not None and carrier.power_dbm is not None and sent_dbm > carrier.power_dbm + _POWER_ACCURACY_DB:
            yield (
                f"{place} was set to {carrier.power_dbm:g} dBm, but sends {sent_dbm:g} dBm; check `quirks.power_scale` "
                "and `tx_power_range_dbm` in its inventory entry"
            )
