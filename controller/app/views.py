"""A network and its lightpaths, with all that it takes to draw them."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

from tightwave.controller.app.health import State, state_of
from tightwave.controller.app.map_layout import positions
from tightwave.controller.provisioning.admission import fits
from tightwave.planner.model.base import Record
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.qot.budget import NoiseBudget, noise_budget
from tightwave.planner.rmsa.job import name_lightpaths

Health = Literal["idle", "ok", "thin", "failing", "unknown", "cut"]

_WORST_FIRST: tuple[Health, ...] = ("failing", "thin", "unknown", "ok")


class Prediction(Record):
    """The model's SNR in the worse direction, and each cause's share of the noise."""

    snr_db: float
    ase: float
    nli: float
    roadm: float
    transceiver: float


class LightpathView(Lightpath):
    """A lightpath as in a plan file, with its mode's figures and its state."""

    width_ghz: float
    rate_gbps: float
    threshold_db: float | None
    state: State
    predicted: Prediction | None
    service: str | None = None


class NodeView(Record):
    """`x` and `y` run east and south, from 0 to at most 1."""

    name: str
    x: float
    y: float


class ForeignView(Record):
    id: str | None
    center_thz: float
    width_ghz: float


class LinkView(Record):
    """`fill` is the share of the band that channels take. `health` is `cut`, or its worst lightpath's state.

    A lightpath enters the link at its `power_dbm` plus `launch_offset_db`.
    """

    id: str
    a: str
    b: str
    km: float
    launch_offset_db: float
    fill: float
    lightpaths: int
    least_margin_db: float | None
    health: Health
    blocked_thz: tuple[tuple[float, float], ...]
    foreign_channels: tuple[ForeignView, ...]


class MapView(Record):
    name: str
    band_thz: tuple[float, float]
    nodes: tuple[NodeView, ...]
    links: tuple[LinkView, ...]


class Picture(Record):
    map: MapView
    lightpaths: tuple[LightpathView, ...]


def picture(network: Network, plan: Plan) -> Picture:
    """With the plan's SNR where it has one or has readings, and the model's elsewhere."""
    paths = name_lightpaths(plan.lightpaths)
    views = []
    for view, path in zip(modelled(network, paths, network.mode_by_id), paths, strict=True):
        known = path.readings or path.margin_db is not None
        views.append(judged(view, path if known else view, plan.guard_db))
    return Picture(map=map_view(network, views), lightpaths=tuple(views))


def modelled(
    network: Network | None, lightpaths: Sequence[Lightpath], modes: Mapping[str, Mode]
) -> list[LightpathView]:
    """With the model's SNR. A lightpath whose links or mode the network has lost gets none."""
    predictions: dict[str | None, Prediction] = {}
    thresholds: dict[str | None, float] = {}
    if network:
        fitting = [path for path in lightpaths if fits(network, path)]
        budget = noise_budget(network, fitting)
        for path, prediction, db in zip(fitting, _predictions(budget), budget.threshold_db, strict=True):
            predictions[path.id] = prediction
            if math.isfinite(db):
                thresholds[path.id] = float(db)
    views = []
    for path in lightpaths:
        predicted, threshold_db = predictions.get(path.id), thresholds.get(path.id)
        figures = {
            "links": network.route(path.route, path.links).links if network and predicted else path.links,
            "width_ghz": modes[path.mode].width_ghz,
            "rate_gbps": modes[path.mode].rate_gbps,
            "threshold_db": None if threshold_db is None else round(threshold_db, 3),
            "snr_db": predicted.snr_db if predicted else None,
            "margin_db": round(predicted.snr_db - threshold_db, 3) if predicted and threshold_db is not None else None,
            "predicted": predicted,
            "state": "unknown",
        }
        views.append(LightpathView.model_validate(dict(path) | figures))
    return views


def _predictions(budget: NoiseBudget) -> list[Prediction]:
    predictions = []
    for index, (worse, snr_db) in enumerate(zip(budget.total.argmax(axis=1), budget.snr_db, strict=True)):
        causes = {name: getattr(budget, name)[index, worse] for name in ("ase", "nli", "roadm")}
        causes["transceiver"] = budget.transceiver[index]
        total = sum(causes.values()) or 1
        shares = {name: round(float(noise / total), 4) for name, noise in causes.items()}
        predictions.append(Prediction(snr_db=round(float(snr_db), 3), **shares))
    return predictions


def judged(view: LightpathView, measured: Lightpath, guard_db: float | None) -> LightpathView:
    """The view with this SNR, and the state that follows from it."""
    figures = {name: getattr(measured, name) for name in ("snr_db", "margin_db", "readings")}
    return view.model_copy(update=figures | {"state": state_of(measured, guard_db)})


def map_view(network: Network, lightpaths: Sequence[LightpathView], failed_links: Collection[str] = ()) -> MapView:
    ours: dict[str, list[LightpathView]] = defaultdict(list)
    for path in lightpaths:
        for link_id in path.links:
            ours[link_id].append(path)
    foreign: dict[str, list[ForeignView]] = defaultdict(list)
    for channel in network.foreign_channels:
        for link_id in network.route(channel.route, channel.links).links:
            foreign[link_id].append(
                ForeignView(id=channel.id, center_thz=channel.center_thz, width_ghz=channel.width_ghz)
            )
    band = network.spectrum.band
    links = []
    for link in network.links:
        paths, others = ours[link.id], foreign[link.id]
        lit_ghz = sum(path.width_ghz for path in paths) + sum(channel.width_ghz for channel in others)
        links.append(
            LinkView(
                id=link.id,
                a=link.a,
                b=link.b,
                km=link.km,
                launch_offset_db=link.launch_offset_db,
                fill=round(lit_ghz * 1e3 / band.width_mhz, 4),
                lightpaths=len(paths),
                least_margin_db=min((path.margin_db for path in paths if path.margin_db is not None), default=None),
                health="cut" if link.id in failed_links else _health(paths),
                blocked_thz=network.spectrum.blocked_thz + link.blocked_thz,
                foreign_channels=tuple(others),
            )
        )
    return MapView(
        name=network.name,
        band_thz=band.range_thz,
        nodes=tuple(NodeView(name=name, x=x, y=y) for name, (x, y) in positions(network).items()),
        links=tuple(links),
    )


def _health(lightpaths: Sequence[LightpathView]) -> Health:
    """A lightpath that is dark says nothing against a link on which others arrive."""
    states = {"unknown" if path.state == "settling" else path.state for path in lightpaths}
    return next((health for health in _WORST_FIRST if health in states), "unknown" if states else "idle")
