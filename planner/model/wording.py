"""Small pieces of the messages that users read."""


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def in_tbps(gbps: float) -> str:
    return f"{gbps / 1e3:g} Tb/s"


def headline(
    capacity_gbps: float,
    lightpaths: int,
    throughput_gbps: float,
    *,
    working_gbps: float | None = None,
    verb: str = "lit",
) -> str:
    """What a network or a plan carries: first its lightpaths' capacity, then its multiple of the traffic matrix.

    `working_gbps` is the part of the capacity that readings show to work, where there are readings. `verb` says
    what the capacity is: lit, planned, or "would be lit".
    """
    paths = counted(lightpaths, "lightpath")
    if working_gbps is None or not lightpaths:
        text = f"{in_tbps(capacity_gbps)} {verb} on {paths}"
    elif round(working_gbps, 3) >= round(capacity_gbps, 3):
        text = f"{in_tbps(capacity_gbps)} {verb} and working on {paths}"
    else:
        text = f"{in_tbps(working_gbps)} {verb} and working, of {in_tbps(capacity_gbps)} provisioned on {paths}"
    if not lightpaths:
        return text
    matrix = in_tbps(throughput_gbps) if throughput_gbps else "none, as some pairs have no lightpath"
    return f"{text}; traffic-matrix throughput {matrix}"
