"""The parameters of the fit, and their priors. docs/tuning.md gives the whole model as equations.

A parameter is one way in which the plant may differ from its documents, such as the ASE of one link. It is a number of
dB, and a positive value means more noise. Its prior is normal with mean zero, and its group sets the standard
deviation.
"""

import math
from collections.abc import Hashable, Sequence

from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.qot.budget import own_noise

Parameter = tuple[Hashable, ...]
"""The name of a parameter, which starts with its group: `("ase", "A-B")` is the excess ASE of link A-B."""
Term = tuple[Parameter, float]
Terms = list[Term]
"""A weighted sum of parameters."""
Epochs = Sequence[bool]
"""The `after_change` flag of each batch, from the first one up to the batch in question."""

FIXED_SIGMAS_DB = {
    "all ase": 1.0,
    "ase": 1.5,
    "all nli": 1.0,
    "nli": 0.8,
    "transceiver": 1.5,
    "change": 1.0,
    "roadm": 5.0,
}
"""The prior standard deviation of each group whose spread the fit does not adjust."""
LEARNED_SIGMAS_DB = {
    "direction": 0.1,
    "drift": 0.03,
    "ripple": 0.1,
    "filter": 0.03,
    "receiver": 0.05,
    "channel": 0.05,
    "error": 0.03,
}
"""First guesses for the effects that the planner's model lacks. The fit learns each spread from the readings."""

ROADM_TERM: Term = ("roadm",), 1
"""The excess noise of all ROADMs and transmitters. Their figures are mostly limits, so its prior is wide."""

_LIMIT_NOISE_FIGURE_DB = 7.5
"""Few amplifiers are as bad as this. A span's own figure from here on counts as a limit, like the catalogue's."""
_UNDOCUMENTED_OWN_NOISE = 5e-4
"""A transceiver SNR of 33 dB, as a noise-to-signal ratio."""
_RIPPLE_STEP_THZ = 0.15
_TILT_UNIT_THZ = 1.0


def ase_terms(network: Network, link: str, entry: str, epochs: Epochs) -> Terms:
    """The excess ASE of the fibre that light enters at node `entry`, at the time of the last of `epochs`.

    It is the sum of a part that all links share, the link's own part, and a part for this direction. Each later batch
    adds one step of a random walk: a large step if the plant may have changed, and a small drift otherwise.
    """
    terms: Terms = [(("all ase",), 1), (("ase", link), 1), (("direction", "ase", link, entry), 1)]
    if any((span.noise_figure_db or 0) >= _LIMIT_NOISE_FIGURE_DB for span in network.link_by_id[link].spans):
        terms += (("roadm", "ase"), 1), (("roadm", "ase", link), 0.5)
    for epoch, changed in enumerate(epochs):
        if changed:
            terms += (("change", epoch, link), 1), (("change", epoch, link, entry), 0.3)
        elif epoch:
            terms.append((("drift", epoch, link), 1))
    return terms


def nli_terms(link: str, entry: str, epochs: Epochs) -> Terms:
    """The excess NLI of the fibre that light enters at node `entry`. It does not drift between changes."""
    terms: Terms = [(("all nli",), 1), (("nli", link), 1), (("direction", "nli", link, entry), 0.5)]
    return terms + [(("change", "nli", epoch, link), 0.1) for epoch, changed in enumerate(epochs) if changed]


def ripple_terms(network: Network, link: str, entry: str, center_thz: float) -> Terms:
    """How many dB a channel's power in a fibre lies below its launch power, because of gain tilt and ripple.

    The tilt is linear in frequency. The ripple is a sum of Gaussian bumps, one every 150 GHz.
    """
    across = (center_thz - network.spectrum.band.center_mhz / 1e6) / _TILT_UNIT_THZ
    place = center_thz / _RIPPLE_STEP_THZ
    knots = range(round(place) - 3, round(place) + 4)
    curve: Terms = [(("ripple", link, entry, knot), 0.75 * math.exp(-((place - knot) ** 2) / 2)) for knot in knots]
    return [(("ripple",), across), (("ripple", link, entry), across / 2), *curve]


def transceiver_term(network: Network, mode: Mode) -> Term:
    """The excess noise of the transceivers in this mode.

    Modes that document their noise share one parameter, and modes that do not share another with a wider prior. The
    error of our guess says nothing about a documented figure.
    """
    return (("transceiver", "documented"), 1) if own_noise(network, mode) else (("transceiver", "guessed"), 3)


def assumed_own_noise(network: Network, mode: Mode) -> float:
    """The transceiver noise from which the fit starts, as a noise-to-signal ratio.

    It is a small guess where none is documented, and zero for a mode whose threshold refers to the line.
    """
    return (own_noise(network, mode) or _UNDOCUMENTED_OWN_NOISE) * (mode.threshold_refers_to == "receiver")


def filter_parameter(mode: Mode) -> Parameter:
    """The filtering penalty of one ROADM, which all modes of the same baud-rate and slot width share."""
    return "filter", mode.baud_gbd, mode.width_ghz
