"""The gain that a WSS finds for a connection while it levels, and keeps once it stops.

    levelling:  output = target,         and so   gain = target - input
    holding:    output = input + gain,   whatever the target is

Levelling takes no time, but it needs light at the input. A connection that is switched off forgets its gain.
From an add port the gain may have a limit, and the output then falls short of the target.
"""

from collections.abc import Callable, Mapping

from tightwave.emulator.optics.scene import Crossing, Gains, Switching


def gains_after(
    old: Switching,
    new: Switching,
    found: Gains,
    arrivals: Mapping[str, Mapping[int, float]],
    most_gain_db: Callable[[str], float],
) -> Gains:
    """A ROADM's gains once an edit has taken it from `old` to `new`. `found` are those after its last edit.

    Light may have come to a levelling connection since then, so the old connections level once more before the new.
    """
    gains = dict(found)
    for switching in (old, new):
        for source, crossings in switching.items():
            for crossing in (each for each in crossings if not each.holds_gain):
                for center_mhz, input_dbm in arrivals.get(source, {}).items():
                    if crossing.low_mhz < center_mhz < crossing.high_mhz:
                        wanted_db = 0.0 if crossing.target_dbm is None else crossing.target_dbm - input_dbm
                        gains[_key(source, crossing)] = min(wanted_db, most_gain_db(source))
    return {key: gains[key] for key in _keys(new) if key in gains}


def factory_gains(switching: Switching) -> Gains:
    """A device starts with foreign channels only, which have one power all along their route."""
    return dict.fromkeys(_keys(switching), 0.0)


def _key(source: str, crossing: Crossing) -> tuple[str, int, int, str]:
    return source, crossing.low_mhz, crossing.high_mhz, crossing.destination


def _keys(switching: Switching) -> list[tuple[str, int, int, str]]:
    return [_key(source, crossing) for source, crossings in switching.items() for crossing in crossings]
