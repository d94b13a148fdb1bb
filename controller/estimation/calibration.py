"""The stored calibration: the fitted network, and how much of it still holds once the documents have changed.

The fit corrects each link's noise figure and γ, and the transceivers' and ROADMs' noise. A correction is relative to
the documented figures from which the fit started, so it holds for as long as those stay the same. Each link and each
mode is judged by itself, and falls back on its documented figures if it is new or has changed.
"""

import hashlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pydantic import ValidationError

from tightwave.controller.store.store import Store
from tightwave.planner.model.base import Record
from tightwave.planner.model.link import Link
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import Node
from tightwave.planner.qot.budget import own_noise
from tightwave.planner.qot.gn import fiber_noise

_FIT_FACT, _BASIS_FACT = "calibration", "calibration basis"
_FINGERPRINTED = ("fiber", "amplifier", "physics", "transceiver_snr_db", "roadm", "modes")
_FITTED_IN_FIBER = {"noise_figure_db", "gamma_per_w_km"}
_SIGNAL = {"transmitter_osnr_db", "baud_gbd", "width_ghz", "modulation", "threshold_refers_to", "transceiver_snr_db"}
"""What a mode's readings depend on. Its rate and its threshold may change without making them wrong."""
_BER_SCALE = {"fec_limit_ber", "ber_curve", "required_snr_db", "penalty_db", "dispersion_penalties"}
"""With a FEC limit or a curve, a reading is the threshold plus the BER's margin, and so depends on these too."""
_MOST_NAMES = 6


@dataclass(frozen=True)
class NetworkChanges:
    """How the documented network `now` differs from the one that was measured `before`, as far as SNR goes."""

    before: Network
    now: Network

    @cached_property
    def reason_nothing_holds(self) -> str | None:
        """Why no measurement of the earlier network applies, if that is so."""
        if self.before.physics != self.now.physics:
            return "the network's `physics` has changed"
        # The fit can hardly tell the ROADMs' noise from the rest, so all of its figures rest on this one.
        if self.before.roadm != self.now.roadm:
            return "the network's `roadm` noise has changed"
        if self.before.link_by_id.keys().isdisjoint(self.now.link_by_id):
            return "the network has none of the links that were measured"
        return None

    @cached_property
    def same_links(self) -> frozenset[str]:
        """The ids of the links to which earlier measurements still apply."""
        shared = () if self.reason_nothing_holds else self.before.link_by_id.keys() & self.now.link_by_id.keys()
        return frozenset(filter(self._is_same_link, shared))

    @cached_property
    def same_modes(self) -> frozenset[str]:
        """The ids of the modes to which earlier measurements still apply."""
        shared = () if self.reason_nothing_holds else self.before.mode_by_id.keys() & self.now.mode_by_id.keys()
        return frozenset(filter(self._is_same_mode, shared))

    @property
    def same_default_transceiver(self) -> bool:
        return self.before.transceiver_snr_db == self.now.transceiver_snr_db

    def _is_same_link(self, link_id: str) -> bool:
        """Compare the link itself, the fibre and amplifier data that it inherits, and the ROADMs at its ends."""
        old, new = self.before.link_by_id[link_id], self.now.link_by_id[link_id]
        return old.model_dump(exclude={"blocked_thz"}) == new.model_dump(exclude={"blocked_thz"}) and all(
            fiber_noise(self.before, old, end) == fiber_noise(self.now, new, end)
            and self.before.node_by_name[end].roadm == self.now.node_by_name[end].roadm
            for end in (new.a, new.b)
        )

    def _is_same_mode(self, mode_id: str) -> bool:
        old, new = self.before.mode_by_id[mode_id], self.now.mode_by_id[mode_id]
        keys = _SIGNAL | _BER_SCALE if any(mode.fec_limit_ber or mode.ber_curve for mode in (old, new)) else _SIGNAL
        same_signal = old.model_dump(include=keys) == new.model_dump(include=keys)
        return same_signal and own_noise(self.before, old) == own_noise(self.now, new)

    def apart_from_levels(self) -> "NetworkChanges":
        """A fitted noise figure or γ holds at any launch level. A reading does not."""
        return NetworkChanges(self.before.with_launch_offsets({}), self.now.with_launch_offsets({}))

    def caveats(self) -> list[str]:
        """Say what a calibration of the earlier network does not cover. What was removed needs no mention."""
        if self.reason_nothing_holds:
            return [_void(self.reason_nothing_holds)]
        documented = "the documented figures apply until `tune` has measured"
        shared = "the transceiver noise that was fitted on other modes applies until `tune` has measured"
        groups: dict[tuple[str, str, str], list[str]] = {}
        for link in self.now.links:
            if link.id not in self.same_links:
                event = "changed" if link.id in self.before.link_by_id else "added"
                groups.setdefault(("link", event, documented), []).append(link.id)
        for mode in self.now.modes:
            inherits = mode.transceiver_snr_db is None
            if mode.id not in self.same_modes and (self.same_default_transceiver or not inherits):
                event = "changed" if mode.id in self.before.mode_by_id else "added"
                groups.setdefault(("mode", event, shared if inherits else documented), []).append(mode.id)
        sentences = [
            f"{_subject(noun, ids)} {event} after the last calibration, so {result} {'them' if ids[1:] else 'it'}"
            for (noun, event, result), ids in groups.items()
        ]
        if not self.same_default_transceiver:
            sentences.append(
                f"the network's `transceiver_snr_db` was changed after the last calibration, so {documented} "
                "the transceivers"
            )
        return sentences


class _StoredFit(Record):
    documented: str
    """The fingerprint of the documented network from which the fit started."""
    network: Network


class _StoredBasis(Record):
    """A fact of its own, since release 0f7f225 refuses a stored fit with further keys."""

    documented: Network
    unmeasured_links: tuple[str, ...] = ()


@dataclass(frozen=True)
class Calibration:
    """The result of the last fit, with what it takes to apply it to the network as that is documented now."""

    fitted: Network
    fingerprint: str
    """Identifies the documented network from which the fit started."""
    basis: Network | None = None
    """That network itself. Release 0f7f225 did not store it."""
    unmeasured_links: tuple[str, ...] = ()
    """The links that no reading crossed. They have only the correction that all links share."""

    @classmethod
    def of(cls, documented: Network, fitted: Network, unmeasured_links: Collection[str] = ()) -> Self:
        return cls(
            fitted.replace(nodes=_noise_of_nodes(fitted), foreign_channels=()),
            _fingerprint(documented),
            documented.replace(nodes=_noise_of_nodes(documented), foreign_channels=(), traffic=(), demands=()),
            tuple(unmeasured_links),
        )

    @classmethod
    def load(cls, store: Store) -> Self | None:
        """The calibration in the state folder, if there is one."""
        if not (text := store.fact(_FIT_FACT)):
            return None
        fit = _StoredFit.model_validate_json(text)
        with suppress(ValidationError):
            basis = _StoredBasis.model_validate_json(store.fact(_BASIS_FACT) or "")
            # The basis may be left over from an earlier fit, after a crash or a run of release 0f7f225.
            if _fingerprint(basis.documented) == fit.documented:
                return cls(fit.network, fit.documented, basis.documented, basis.unmeasured_links)
        return cls(fit.network, fit.documented)

    def save(self, store: Store) -> None:
        fit = _StoredFit(documented=self.fingerprint, network=self.fitted)
        store.set_fact(_FIT_FACT, fit.model_dump_json(exclude_unset=True))
        if self.basis:
            basis = _StoredBasis(documented=self.basis, unmeasured_links=self.unmeasured_links)
            store.set_fact(_BASIS_FACT, basis.model_dump_json(exclude_unset=True))

    def with_links_of(self, earlier: "Calibration", absent: Collection[str]) -> Self:
        """Keep the earlier fit of links that are only absent for now, as during a cut, where it would still hold."""
        if not (self.basis and earlier.basis):
            return self
        links = [link for link in earlier.basis.links if link.id in absent]
        ends = {end for link in links for end in (link.a, link.b)}.difference(self.basis.node_by_name)
        nodes = [*self.basis.nodes, *(node for node in earlier.basis.nodes if node.name in ends)]
        holding = NetworkChanges(earlier.basis, self.basis.replace(links=[*self.basis.links, *links], nodes=nodes))
        if not (kept := [link for link in links if link.id in holding.same_links]):
            return self
        ends = {end for link in (*self.basis.links, *kept) for end in (link.a, link.b)}
        return self.of(
            self.basis.replace(links=[*self.basis.links, *kept], nodes=[node for node in nodes if node.name in ends]),
            self.fitted.replace(links=[*self.fitted.links, *(earlier.fitted.link_by_id[link.id] for link in kept)]),
            [*self.unmeasured_links, *(link.id for link in kept if link.id in earlier.unmeasured_links)],
        )

    def changes(self, network: Network) -> NetworkChanges | None:
        """How `network` differs from the one that was calibrated, or None if that cannot be told."""
        basis = self.basis or _guessed_basis(self.fitted, network)
        return NetworkChanges(basis, network) if self.basis or _fingerprint(basis) == self.fingerprint else None

    def _changes_to_the_fit(self, network: Network) -> NetworkChanges | None:
        changes = self.changes(network)
        return changes and changes.apart_from_levels()

    def applied_to(self, network: Network) -> Network | None:
        """`network` with every fitted figure that still holds, or None if the calibration does not apply at all.

        Its ports, traffic, thresholds, launch levels, blocked spectrum and foreign channels stay as they are.
        """
        changes, fitted = self._changes_to_the_fit(network), self.fitted
        if changes is None or changes.reason_nothing_holds:
            return None
        links = [
            fitted.link_by_id[link.id].replace(blocked_thz=link.blocked_thz, launch_offset_db=link.launch_offset_db)
            if link.id in changes.same_links
            else link
            for link in network.links
        ]
        modes = [
            _with_transceiver_of(mode, fitted.mode_by_id[mode.id]) if mode.id in changes.same_modes else mode
            for mode in network.modes
        ]
        notes = [f"Note: {caveat}." for caveat in changes.caveats() + self._unmeasured(changes)]
        return network.replace(
            links=links,
            modes=modes,
            roadm=fitted.roadm,
            nodes=[self._with_fitted_noise(node, changes) for node in network.nodes],
            transceiver_snr_db=(fitted if changes.same_default_transceiver else network).transceiver_snr_db,
            description=" ".join(filter(None, [fitted.description, *notes])) or None,
        )

    def _with_fitted_noise(self, node: Node, changes: NetworkChanges) -> Node:
        fitted, before = (each.node_by_name.get(node.name) for each in (self.fitted, changes.before))
        holds = fitted and fitted.roadm and before and before.roadm == node.roadm
        return node.replace(roadm=fitted.roadm) if fitted and holds else node

    def caveats(self, network: Network) -> list[str]:
        """Plain sentences on what no longer holds for `network`, or was never measured. Empty if all of it holds."""
        if (changes := self._changes_to_the_fit(network)) is None:
            return [_void("the documented noise figures, γ or transceiver SNR are no longer those that it corrected")]
        return changes.caveats() + self._unmeasured(changes)

    def _unmeasured(self, changes: NetworkChanges) -> list[str]:
        if not (ids := [link for link in self.unmeasured_links if link in changes.same_links]):
            return []
        return [
            f"{_subject('link', ids)} not measured in the last calibration, "
            f"so {'their' if ids[1:] else 'its'} figures are estimated from the documents and the other links"
        ]


def _noise_of_nodes(network: Network) -> list[Node]:
    return [Node(name=node.name, roadm=node.roadm) for node in network.nodes if node.roadm]


def _fingerprint(network: Network) -> str:
    of_links = set(Link.model_fields) - {"blocked_thz", "launch_offset_db"}
    fields = dict.fromkeys(_FINGERPRINTED, True) | {"links": {"__all__": of_links}}
    return hashlib.sha256(network.model_dump_json(include=fields, exclude_defaults=True).encode()).hexdigest()


def _guessed_basis(fitted: Network, now: Network) -> Network:
    """Rebuild the documented network of a fit that was stored without it. The fingerprint shows if the guess is right.

    The fitted network still has every documented figure but those that the fit replaced. They are taken from the
    present documents, and taken to be absent for a link or mode that has since been removed.
    """

    def link_before(link: Link) -> Link:
        present = now.link_by_id.get(link.id)
        figures = {name: getattr(present, name, None) for name in _FITTED_IN_FIBER}
        if present and (len(present.spans), len(present.reverse_spans)) == (len(link.spans), len(link.reverse_spans)):
            for name in ("spans", "reverse_spans"):
                pairs = zip(getattr(link, name), getattr(present, name), strict=True)
                figures[name] = [old.replace(**new.model_dump(include=_FITTED_IN_FIBER)) for old, new in pairs]
        return link.replace(**figures)

    def mode_before(mode: Mode) -> Mode:
        present = now.mode_by_id.get(mode.id)
        fitted_it = present and mode.transceiver_snr_db is not None
        return mode.replace(transceiver_snr_db=present.transceiver_snr_db) if present and fitted_it else mode

    nodes = [node for node in now.nodes if node.roadm and node.name in fitted.node_by_name]
    return fitted.replace(
        links=[link_before(link) for link in fitted.links],
        modes=[mode_before(mode) for mode in fitted.modes],
        nodes=[Node(name=node.name, roadm=node.roadm) for node in nodes],
        transceiver_snr_db=now.transceiver_snr_db,
    )


def _with_transceiver_of(mode: Mode, other: Mode) -> Mode:
    figures = {name: getattr(other, name) for name in ("transceiver_snr_db", "transmitter_osnr_db")}
    changed = {name: value for name, value in figures.items() if value != getattr(mode, name)}
    return mode.replace(**changed) if changed else mode


def _void(reason: str) -> str:
    return f"the last calibration no longer applies, as {reason}; the documented figures apply until `tune` has run"


def _subject(noun: str, names: Sequence[str]) -> str:
    """The start of a sentence, such as "link A-B was" or "links A-B, B-C were"."""
    if len(names) == 1:
        return f"{noun} {names[0]} was"
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"{noun}s {', '.join(names[:_MOST_NAMES])}{more} were"
