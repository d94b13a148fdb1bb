"""What each NETCONF operation does to one device."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from xml.sax.saxutils import escape

from lxml.etree import QName, _Element

from tightwave.emulator.datastore.device import Device, Rpc
from tightwave.emulator.datastore.edit import NETCONF, edited, refuse_operation
from tightwave.emulator.datastore.errors import RpcError
from tightwave.emulator.datastore.subtree import filtered
from tightwave.emulator.datastore.tree import Node, to_xml
from tightwave.emulator.habits import Habit
from tightwave.emulator.netconf.datastores import Datastores
from tightwave.emulator.netconf.monitoring import MONITORING, Schemas

OK = "<ok/>"
BASE_1_0, BASE_1_1 = "urn:ietf:params:netconf:base:1.0", "urn:ietf:params:netconf:base:1.1"
_CANDIDATE = ("candidate:1.0", "confirmed-commit:1.0", "confirmed-commit:1.1", "validate:1.0", "validate:1.1")
_FEATURES = {
    "both": ("writable-running:1.0", *_CANDIDATE),
    "candidate": _CANDIDATE,
    "running": ("writable-running:1.0",),
}
_CONFIRM_TIMEOUT_S = 600


@dataclass(frozen=True, slots=True)
class Request:
    session: int
    operation: _Element
    halfway: bool = False
    """A fault: only a part of the change is made."""

    def parameter(self, name: str) -> _Element | None:
        return self.operation.find(f"{{*}}{name}")

    def required(self, name: str) -> _Element:
        if (element := self.parameter(name)) is None:
            raise RpcError("missing-element", f"{name} is missing", layer="protocol", bad_element=name)
        return element

    def text(self, name: str) -> str | None:
        return None if (element := self.parameter(name)) is None else (element.text or "").strip()

    def choice(self, name: str, *allowed: str) -> str:
        """The first that is allowed is the default."""
        if (value := self.text(name) or allowed[0]) not in allowed:
            raise RpcError("invalid-value", f"{name} must be one of {', '.join(allowed)}", layer="protocol")
        return value

    def number(self, name: str) -> int:
        text = (self.required(name).text or "").strip()
        if not (text.isdecimal() and len(text) <= 10 and int(text) > 0):
            raise RpcError("invalid-value", f"{name} must be a whole number above zero", layer="protocol")
        return int(text)


def _unsupported(what: str) -> RpcError:
    return RpcError("operation-not-supported", f"this device does not support {what}", layer="protocol")


class Operations:
    """`style` says which datastores can be written: `candidate`, `running` or `both`."""

    def __init__(
        self, device: Device, style: str, yang_dir: Path | None, habits: frozenset[Habit] = frozenset()
    ) -> None:
        self.device, self.habits = device, habits
        self.stores = Datastores(device, one_object=Habit.ONE_OBJECT_PER_COMMIT in habits)
        self._style = style
        self._schemas = Schemas(device, yang_dir)
        self._rpcs = device.rpcs()
        handlers = {
            "get": self._get,
            "get-config": self._get_config,
            "edit-config": self._edit_config,
            "copy-config": self._copy_config,
        }
        if Habit.NO_LOCK not in habits:
            handlers |= {"lock": self._lock, "unlock": self._unlock}
        if style != "running":
            handlers |= {
                "commit": self._commit,
                "cancel-commit": self._cancel_commit,
                "discard-changes": self._discard_changes,
                "validate": self._validate,
            }
        self._handlers: dict[str, Callable[[Request], str]] = {
            f"{{{NETCONF}}}{name}": handler for name, handler in handlers.items()
        }
        self._handlers |= {tag: partial(self._own_rpc, rpc) for tag, rpc in self._rpcs.items()}
        revisions = dict(device.revisions)
        if self._schemas:
            self._handlers[MONITORING["get-schema"]] = self._get_schema
            revisions[MONITORING] = "2010-10-04"
        features = [*_FEATURES[style], "rollback-on-error:1.0"]
        if Habit.MISSPELT_CAPABILITY in habits:
            features = [name.replace("writable", "writeable") for name in features]
        if Habit.BASE_1_0 in habits:
            features = [name for name in features if not name.endswith(":1.1")]
        self.capabilities = (
            *((BASE_1_0,) if Habit.BASE_1_0 in habits else (BASE_1_0, BASE_1_1)),
            *(f"urn:ietf:params:netconf:capability:{name}" for name in features),
            *(f"{module.namespace}?module={module.name}&revision={date}" for module, date in revisions.items()),
        )

    def perform(self, request: Request) -> str:
        """The content of the reply."""
        if (handler := self._handlers.get(str(request.operation.tag))) is None:
            raise _unsupported(QName(request.operation).localname)
        return handler(request)

    def counts_as(self, operation: _Element) -> str:
        """The name under which faults count a request. A device's own RPC is an edit if it writes."""
        if rpc := self._rpcs.get(str(operation.tag)):
            return "edit-config" if rpc.writes else str(operation.tag)
        return QName(operation).localname

    def _own_rpc(self, rpc: Rpc, request: Request) -> str:
        if rpc.writes:
            self.stores.require_access("running", request.session)
        output = rpc.handler(edited({}, rpc.input, request.operation, "merge")) or {}
        namespace = f"{{{QName(request.operation).namespace}}}"
        return to_xml({name if name[0] == "{" else namespace + name: value for name, value in output.items()}) or OK

    def _store(self, request: Request, parameter: str) -> str:
        named = [QName(element).localname for element in request.required(parameter)]
        if named != ["running"] and (named != ["candidate"] or self._style == "running"):
            raise _unsupported(f"the {parameter} {' '.join(named) or 'that is empty'}")
        return named[0]

    def _writable(self, request: Request) -> str:
        store = self._store(request, "target")
        if store == "running" and self._style == "candidate":
            raise _unsupported("writing to running; edit the candidate and commit")
        self.stores.require_access(store, request.session)
        return store

    def _source_tree(self, request: Request) -> Node:
        if (config := request.required("source").find("{*}config")) is not None:
            return edited({}, self.device.schema, config, "replace")
        return self.stores.read(self._store(request, "source"))

    def _data(self, tree: Node, request: Request) -> str:
        if (subtree := request.parameter("filter")) is not None:
            if (subtree.get("type") or subtree.get(f"{{{NETCONF}}}type") or "subtree") != "subtree":
                raise _unsupported("filters other than subtree")
            tree = filtered(tree, subtree)
        return f"<data>{to_xml(tree)}</data>"

    def _get(self, request: Request) -> str:
        tree = self.device.view()
        if self._schemas:
            state = {"capabilities": {"capability": self.capabilities}, "schemas": self._schemas.listing}
            tree = tree | {MONITORING["netconf-state"]: state}
        return self._data(tree, request)

    def _get_config(self, request: Request) -> str:
        return self._data(self.stores.read(self._store(request, "source")), request)

    def _edit_config(self, request: Request) -> str:
        store = self._writable(request)
        if Habit.BASE_1_0 in self.habits:
            refuse_operation(request.required("config"), "remove")
        operation = request.choice("default-operation", "merge", "replace", "none")
        on_error = request.choice("error-option", "stop-on-error", "rollback-on-error", "continue-on-error")
        skipped: list[RpcError] | None = [] if on_error == "continue-on-error" else None
        tree = edited(self.stores.read(store), self.device.schema, request.required("config"), operation, skipped)
        if request.choice("test-option", "test-then-set", "set", "test-only") == "test-only":
            self.device.check(tree)
        else:
            if store == "running":
                self.stores.require_small_change(tree)
            self.stores.write(store, tree, halfway=request.halfway)
        return "".join(error.to_xml() for error in skipped or ()) or OK

    def _copy_config(self, request: Request) -> str:
        self.stores.write(self._writable(request), self._source_tree(request), halfway=request.halfway)
        return OK

    def _lock(self, request: Request) -> str:
        self.stores.lock(self._store(request, "target"), request.session)
        return OK

    def _unlock(self, request: Request) -> str:
        self.stores.unlock(self._store(request, "target"), request.session)
        return OK

    def _commit(self, request: Request) -> str:
        timeout_s = None
        if request.parameter("confirmed") is not None:
            given = request.parameter("confirm-timeout") is not None
            timeout_s = request.number("confirm-timeout") if given else _CONFIRM_TIMEOUT_S
        if request.halfway:
            self.stores.require_commit_rights(request.session, request.text("persist-id"))
            self.stores.write("running", self.stores.read("candidate"), halfway=True)
        else:
            self.stores.commit(request.session, timeout_s, request.text("persist"), request.text("persist-id"))
            if timeout_s is not None and Habit.BROKEN_CONFIRMED_COMMIT in self.habits:
                self.stores.roll_back()
        return OK

    def _cancel_commit(self, request: Request) -> str:
        self.stores.cancel_commit(request.session, request.text("persist-id"))
        return OK

    def _discard_changes(self, request: Request) -> str:
        self.stores.require_access("candidate", request.session)
        self.stores.discard()
        return OK

    def _validate(self, request: Request) -> str:
        self.device.check(self._source_tree(request))
        return OK

    def _get_schema(self, request: Request) -> str:
        name = (request.required("identifier").text or "").strip()
        text = self._schemas.text(name, request.text("version") or None, request.text("format") or "yang")
        return f'<data xmlns="{MONITORING.namespace}">{escape(text)}</data>'
