"""Small pieces of the messages that users read."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def some_of(items: Sequence[str], most: int, noun: str) -> str:
    """The first few items, and how many more there are."""
    more = f" and {counted(len(items) - most, f'more {noun}')}" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def in_tbps(gbps: float) -> str:
    return f"{gbps / 1e3:g} Tb/s"


def headline(
    capacity_gbps: float,
    lightpaths: int,
    throughput_gbps: float,
    *,
    working_gbps: float | None = None,
    settling_gbps: float = 0,
    verb: str = "lit",
) -> str:
    """What a network or a plan carries: first its lightpaths' capacity, then its multiple of the traffic matrix.

    Where there are readings, `working_gbps` is the part of the capacity that they show to work, and `settling_gbps`
    the part that has light but cannot be judged yet. `verb` says what the capacity is: lit, planned, or "would be lit".
    """
    lit_gbps = capacity_gbps if working_gbps is None else working_gbps + settling_gbps
    text = f"{in_tbps(lit_gbps)} {verb}"
    if not lightpaths:
        return f"{text} on 0 lightpaths"
    if working_gbps is not None and not settling_gbps:
        text += " and working"
    if round(lit_gbps, 3) < round(capacity_gbps, 3):
        text += f", of {in_tbps(capacity_gbps)} provisioned"
    text += f" on {counted(lightpaths, 'lightpath')}"
    if settling_gbps:
        text += f", {in_tbps(settling_gbps)} of it still settling" if working_gbps else ", still settling"
    matrix = in_tbps(throughput_gbps) if throughput_gbps else "none, as some pairs have no lightpath"
    return f"{text}; traffic-matrix throughput {matrix}"
