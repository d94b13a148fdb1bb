"""The installed drivers, and the choice of one for a device.

Every driver, ours too, is an entry point in the group `tightwave.drivers`, whose name is the dialect. A driver that
cannot be used fails only the devices that need it.
"""

import functools
import inspect
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pydantic import ValidationError

from tightwave.drivers.api import Capability, Driver, Settings, UnsupportedError
from tightwave.planner.model.errors import fault_text
from tightwave.planner.model.network import suggestion
from tightwave.planner.model.problems import Problem, problems_of

GROUP = "tightwave.drivers"

_log = logging.getLogger(__name__)

_OUR_PACKAGE = "tightwave"
_METHODS_NEEDED = {
    Capability.TRANSMIT: ("receiver_query", "receivers"),
    Capability.STREAM: ("receivers",),
    Capability.MONITOR: ("line_power_query", "line_power"),
}
_STALE_INSTALL = (
    "Tightwave's own drivers are not registered, as happens when an editable install is older than its source; "
    "install it again with `pip install -e .`"
)
_OTHER_MODELS = {
    "ipinfusion.com": "IP Infusion's OcNOS, whose own terminal-device is not OpenConfig's",
    "open-optical-device": "the open-optical-device of Juniper's and Oplink's line systems, which is not OpenROADM",
    "org/openroadm/device": "in OpenROADM's namespace but shows no release of it, like Juniper's open-optical-device",
    "lumentum.com": "Lumentum's own",
    "advaoptical.com": "ADVA's own",
    "cisco.com": "Cisco's own",
    "juniper.net": "Juniper's own",
    "nokia.com": "Nokia's own",
    "ciena.com": "Ciena's own",
}
"""Models that none of our drivers reads, by a part of a namespace, or of the name of a module or a top node."""


def other_model(names: Iterable[str]) -> str | None:
    """A refusal that names the model, if these namespaces, modules or nodes show one that we know of."""
    joined = " ".join(names)
    model = next((model for part, model in _OTHER_MODELS.items() if part in joined), None)
    return model and f"its model is not supported: it is {model}"


class ChoiceError(Exception):
    """No driver can be had. The caller adds the device or the file to the message."""


@dataclass(frozen=True)
class Registry:
    drivers: Mapping[str, type[Driver]]
    """By dialect."""
    unusable: Mapping[str, str]
    """By dialect: why a driver that is installed cannot be used."""
    ours: frozenset[str]
    """The dialects that come with Tightwave."""

    def named(self, dialect: str) -> type[Driver]:
        if dialect in self.drivers:
            return self.drivers[dialect]
        if dialect in self.unusable:
            raise ChoiceError(self.unusable[dialect])
        if not self.ours:
            raise ChoiceError(f"no driver {dialect!r} is installed. {_STALE_INSTALL}")
        raise ChoiceError(
            f"no driver {dialect!r} is installed{suggestion(dialect, self.drivers) or '.'} "
            f"Install its package beside Tightwave, or set dialect to one of {', '.join(self.drivers)}"
        )

    def choose(self, recognises: Callable[[type[Driver]], bool]) -> "Choice":
        """Ask every driver. If several recognise the device and none of them goes before the rest, that is an error."""
        willing, refusals, failures = [], [], []
        for dialect, driver in self.drivers.items():
            try:
                if recognises(driver):
                    willing.append(dialect)
            except UnsupportedError as error:
                refusals.append(str(error))
            except Exception as error:
                fault = fault_text(error, driver.__module__)
                failures.append(f"the driver {dialect!r} failed to judge the device: {fault}")
                _warn_once(failures[-1])
        outranked = {other for dialect in willing for other in self.drivers[dialect].goes_before}
        best = [dialect for dialect in willing if dialect not in outranked] or willing
        if len(best) > 1:
            raise ChoiceError(
                f"the drivers {' and '.join(map(repr, best))} each recognise it; "
                f"choose one in its inventory entry, as in `dialect: {best[0]}`"
            )
        troubles = [*self.unusable.values(), *failures] + [_STALE_INSTALL] * (not self.ours)
        # An outside driver that goes before ours is for a variant of that model, which ours would drive wrongly.
        others = [each for each in willing if each not in best] if self.ours.issuperset(best) else []
        return Choice(best[0] if best else None, tuple(dict.fromkeys(refusals)), tuple(troubles), tuple(others))


@dataclass(frozen=True)
class Choice:
    dialect: str | None
    refusals: tuple[str, ...]
    """From drivers that know the device's family, and cannot drive this device."""
    troubles: tuple[str, ...]
    """About drivers that could not be asked, and might have recognised it."""
    others: tuple[str, ...] = ()
    """Further families that the device offers, of which one is taken if the first shows no ports."""

    @property
    def dialects(self) -> tuple[str, ...]:
        return (self.dialect, *self.others) if self.dialect else ()

    def required(self, otherwise: str) -> str:
        """The dialect, or an error with the best reason why there is none."""
        if self.dialect is None:
            raise ChoiceError("; ".join([*(self.refusals or [otherwise]), *self.troubles]))
        return self.dialect


@functools.cache
def installed() -> Registry:
    """Read once for each process."""
    return load(entry_points(group=GROUP))


def load(points: Iterable[EntryPoint]) -> Registry:
    """Import and check each driver. No package can take the name of one of ours."""
    by_dialect: dict[str, list[EntryPoint]] = defaultdict(list)
    for point in sorted(points, key=lambda point: (point.name, _package(point))):
        by_dialect[point.name].append(point)
    drivers, unusable, our_dialects = {}, {}, set()
    for dialect, rivals in by_dialect.items():
        if ours := [point for point in rivals if _package(point) == _OUR_PACKAGE]:
            for other in (point for point in rivals if _package(point) != _OUR_PACKAGE):
                _warn_once(f"the driver {dialect!r} of package {_package(other)} is ignored: Tightwave has that name")
            rivals = ours[:1]
            our_dialects.add(dialect)
        try:
            drivers[dialect] = _sole_driver(dialect, rivals)
        except ChoiceError as error:
            unusable[dialect] = str(error)
            _warn_once(str(error))
    return Registry(drivers, unusable, frozenset(our_dialects))


def own_settings(driver: type[Driver], given: Mapping[str, Any]) -> Settings:
    """A device's `settings`, validated by its driver's model. A ValueError gives the first fault and its place."""
    try:
        return driver.settings_model.model_validate(dict(given))
    except ValidationError as error:
        first = problems_of(driver.settings_model, error)[0]
        raise ValueError(str(Problem(("settings", *first.place), first.cause))) from None
    except Exception as error:
        raise ValueError(f"settings: the driver failed to check them: {fault_text(error, driver.__module__)}") from None


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


def _sole_driver(dialect: str, points: list[EntryPoint]) -> type[Driver]:
    if points[1:]:
        packages = " and ".join(map(_package, points))
        raise ChoiceError(f"the packages {packages} each register a driver {dialect!r}; uninstall all but one")
    try:
        driver: type[Driver] = points[0].load()
        flaw = _flaw(driver)
    except (Exception, SystemExit) as error:
        flaw = f"{fault_text(error, points[0].module)}, from the entry point {points[0].value}"
    if flaw:
        raise ChoiceError(
            f"the driver {dialect!r} of package {_package(points[0])} cannot be loaded: {flaw}; "
            "mend or uninstall that package"
        )
    return driver


def _flaw(driver: object) -> str | None:
    """What is wrong with a driver's class, as far as that shows before it meets a device."""
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        return "its entry point must name a subclass of tightwave.drivers.api.Driver"
    if inspect.isabstract(driver):
        return f"it lacks {', '.join(sorted(driver.__abstractmethods__))}"
    if not (isinstance(driver.settings_model, type) and issubclass(driver.settings_model, Settings)):
        return "its settings_model must be a subclass of tightwave.drivers.api.Settings"
    if isinstance(driver.goes_before, str) or not all(isinstance(name, str) for name in driver.goes_before):
        return "its goes_before must be a tuple of dialects"
    for capability in map(Capability, driver.capabilities):
        needed = _METHODS_NEEDED.get(capability, ())
        if lacking := [name for name in needed if getattr(driver, name) is getattr(Driver, name)]:
            return f"it states the capability {capability}, but lacks {' and '.join(lacking)}"
    return None


@functools.cache
def _warn_once(text: str) -> None:
    _log.warning("%s", text)
