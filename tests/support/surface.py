"""What users' programs can rely on, read from whichever Tightwave the running Python has.

`python -P surface.py OUTPUT.json` writes a list of facts. It runs under the release and under the current code alike,
so it imports nothing of the tests and knows no module that is not public. A fact is a place, such as
`command plan --seed`, an aspect of it, such as `default`, and a value. `broken_promises` compares two such lists.
"""

import dataclasses
import inspect
import io
import json
import os
import pkgutil
import re
import subprocess
import sys
import tempfile
import time
import typing
import urllib.request
from contextlib import chdir, contextmanager, redirect_stdout
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from unittest import mock

import typer
from lxml import etree
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import to_jsonable_python

PACKAGES = ("planner", "drivers", "emulator", "controller")
_PATIENCE_S = 120
_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_TOKEN = "surface"


# Comparing


def broken_promises(old, new):
    """A sentence for each fact of `old` that `new` does not keep. Both map a place to its aspects."""
    broken = []
    for place, aspects in old.items():
        if place not in new:
            broken.append(f"{place}: is gone")
            continue
        for aspect in sorted({*aspects, *new[place]}):
            if fault := _fault(aspect, aspects.get(aspect), new[place].get(aspect)):
                broken.append(f"{place}: {aspect}: {fault}")
    return broken


def _fault(aspect, old, new):
    """Each aspect may change in the direction that no existing program can notice."""
    if old == new:
        return None
    match aspect:
        case "accepts":  # None: anything
            kept = new is None or (old is not None and set(old) <= set(new))
        case "has":
            lost = sorted(set(old or ()) - set(new or ()))
            return f"lacks {', '.join(lost[:10])}" if lost else None
        case "requires":
            kept = set(new or ()) <= set(old or ())
        case "gives":  # None: anything
            kept = old is None or (new is not None and set(new) <= set(old))
        case "default" if old and new and old.startswith("[{"):  # records, which may gain keys that say nothing
            kept = _filled(old) == _filled(new)
        case "order":
            kept = (new or [])[: len(old or [])] == (old or [])
        case _ if aspect in _LOWER_BOUNDS:
            kept = new is None or (old is not None and new <= old)
        case _ if aspect in _UPPER_BOUNDS:
            kept = new is None or (old is not None and new >= old)
        case _:
            kept = old is None
    return None if kept else f"was {old}, is {new}"


def _filled(records):
    return [{key: value for key, value in each.items() if value not in (None, [])} for each in json.loads(records)]


class Surface(dict):
    def note(self, place, **aspects):
        self.setdefault(place, {}).update({name: value for name, value in aspects.items() if value is not None})

    def note_values(self, place, value):
        """Each value of a JSON document."""
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                self.note_values(f"{place}.{key}", item)
        else:
            self.note(place, value=json.dumps(value))

    def note_keys(self, place, value):
        """Each key of a JSON document, and the kind of its value."""
        kind = "float" if type(value) is int else type(value).__name__
        self.note(place, has=sorted({*self.get(place, {}).get("has", ()), kind} - {"NoneType"}))
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else (("", each) for each in value):
                self.note_keys(f"{place}.{key}" if key else f"{place}[]", item)

    def note_schema(self, place, schema, root, *, written_by_user, within=()):
        """Each field of a JSON schema. Models' names play no part, as no document shows them."""
        forms = list(_forms(schema, root, within))
        types = [_types(form, written_by_user) for form, _ in forms]
        known = sorted({name for each in types for name in each}) if all(types) else None
        self.note(place, **{"accepts" if written_by_user else "gives": known})
        if written_by_user and "default" in schema and not isinstance(schema["default"], dict):
            self.note(place, default=json.dumps(schema["default"]))
        for form, inside in forms:
            if written_by_user:
                self.note(place, **{name: form.get(name) for name in (*_LOWER_BOUNDS, *_UPPER_BOUNDS)})
                self.note(place, requires=form.get("required"))
            parts = {f".{name}": part for name, part in form.get("properties", {}).items()}
            parts |= {f"[{index}]": part for index, part in enumerate(form.get("prefixItems", ()))}
            parts |= {"[]": form.get("items"), ".*": form.get("additionalProperties")}
            for step, part in parts.items():
                if isinstance(part, dict):
                    self.note_schema(place + step, part, root, written_by_user=written_by_user, within=inside)


def _forms(schema, root, within):
    """The alternatives of a schema, each with the references that led to it."""
    if (reference := schema.get("$ref")) and reference not in within:
        target = root
        for step in reference.split("/")[1:]:
            target = target[step]
        yield from _forms(target, root, (*within, reference))
    elif alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for each in alternatives:
            yield from _forms(each, root, within)
    else:
        yield schema, within


def _types(form, written_by_user):
    """A user's choices count one by one. A reply may come to hold new ones, such as a new kind of job."""
    choices = form.get("enum") or ([form["const"]] if "const" in form else ())
    if choices and written_by_user:
        return [json.dumps(each) for each in choices]
    return {"number": ["number", "integer"], None: []}.get(form.get("type"), [form.get("type")])


def _plain(value):
    """A default as text that is the same in every process."""
    if callable(value):
        return "a function"
    return json.dumps(to_jsonable_python(value, fallback=repr))


# Python


def note_python(surface):
    for package in PACKAGES:
        module = import_module(f"tightwave.{package}")
        for name in module.__all__:
            _note_object(surface, f"python tightwave.{package}.{name}", getattr(module, name))
    for entry in distribution("tightwave").entry_points:
        loaded = entry.load()
        surface.note(f"entry point {entry.group} {entry.name}")
        if entry.group == "pytest11":
            fixtures = [name for name, each in vars(loaded).items() if "fixture" in repr(each) and name[0] != "_"]
            surface.note(f"entry point {entry.group} {entry.name}", has=fixtures)


def _note_object(surface, place, thing):
    if not inspect.isclass(thing):
        _note_function(surface, place, thing)
        return
    surface.note(place, has=[base.__name__ for base in thing.__mro__[1:] if _is_public(base)])
    ours = [base for base in thing.__mro__ if base.__module__.startswith("tightwave.")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    protocols = {"__call__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__len__"}
    for name in names:
        if name in protocols or not name.startswith(("_", "model_")):
            member = inspect.getattr_static(thing, name, None)
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                _note_function(surface, f"{place}.{name}", getattr(thing, name))
            else:
                surface.note(f"{place}.{name}", kind="attribute")
    if issubclass(thing, BaseModel):
        _note_model(surface, f"{place}()", thing)
    elif dataclasses.is_dataclass(thing) or any("__init__" in vars(base) for base in ours):
        _note_function(surface, f"{place}()", thing)


def _is_public(base):
    if not base.__module__.startswith("tightwave."):
        return True
    return any(base.__name__ in import_module(f"tightwave.{package}").__all__ for package in PACKAGES)


def _note_function(surface, place, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    surface.note(
        place,
        kind="coroutine" if inspect.iscoroutinefunction(function) else "function",
        order=[each.name for each in named if each.kind != each.KEYWORD_ONLY],
        requires=[each.name for each in named if each.default is each.empty],
        has=[each.kind.description for each in parameters if each not in named],
    )
    for each in named:
        surface.note(f"{place}({each.name})", default=None if each.default is each.empty else _plain(each.default))


class _AnySchema(GenerateJsonSchema):
    ignored_warning_kinds = frozenset({"skipped-choice", "non-serializable-default"})

    def handle_invalid_for_json_schema(self, schema, error_info):
        return {}  # such as the emulator's clock


def _note_model(surface, place, model):
    schema = model.model_json_schema(schema_generator=_AnySchema)
    surface.note_schema(place, schema, schema, written_by_user=True)


def note_files(surface):
    """The models of the two files that have no public name are found by their class's name."""
    from tightwave import controller, planner

    models = {"Network": planner.Network, "Plan": planner.Plan}
    for module in pkgutil.walk_packages(controller.__path__, f"{controller.__name__}."):
        found = vars(import_module(module.name))
        models |= {name: found[name] for name in ("Inventory", "TokenFile") if name in found}
    for name, model in models.items():
        _note_model(surface, f"file {name}", model)


# The command line


def tightwave(*arguments):
    """Standard output of a command, which runs in this process."""
    (entry,) = distribution("tightwave").entry_points.select(group="console_scripts", name="tightwave")
    with mock.patch("sys.argv", ["tightwave", *map(str, arguments)]), redirect_stdout(io.StringIO()) as output:
        try:
            entry.load()()
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"tightwave {arguments} ended with {stop.code}") from None
    return output.getvalue()


def note_commands(surface):
    usage, build = tightwave("--help"), typer.main.get_command
    surface.note("command", has=re.findall(r"^  (--\S+)", usage, re.MULTILINE))
    for name in re.findall(r"^  ([a-z][\w-]*) ", usage, re.MULTILINE):
        with mock.patch("typer.main.get_command", wraps=build) as spy:
            tightwave(name, "--help")
        _note_command(surface, f"command {name}", build(*spy.call_args.args))


def _literals(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for each in typing.get_args(annotation) for choice in _literals(each)]


def _note_command(surface, place, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    names = {each.name: [f"argument {index + 1}"] for index, each in enumerate(arguments)}
    names = {each.name: names.get(each.name, [*each.opts, *each.secondary_opts]) for each in command.params}
    surface.note(place, requires=[names[each.name][0] for each in command.params if each.required])
    for each in command.params:
        limits = getattr(each, "type", each)  # older versions of Typer keep them on a type of Click's
        choices = getattr(limits, "choices", None) if limits is not each else _literals(each.type_descriptor.annotation)
        for name in names[each.name]:
            surface.note(
                f"{place} {name}",
                default=None if each.required else _plain(each.default),
                takes_value=not getattr(each, "is_flag", False),
                has=[
                    *([f"the variable {each.envvar}"] if each.envvar else []),
                    *(["repeats"] if each.multiple or each.nargs < 0 else []),
                ],
                accepts=sorted(map(str, choices)) if choices else None,
                minimum=getattr(limits, "min", None),
                maximum=getattr(limits, "max", None),
            )
    for name, subcommand in getattr(command, "commands", {}).items():
        _note_command(surface, f"{place} {name}", subcommand)


# A running lab


@contextmanager
def _in_background(*arguments):
    command = [Path(sys.executable).with_name("tightwave"), *arguments]
    variables = os.environ | {"TIGHTWAVE_TOKEN": _TOKEN}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            yield process
        finally:
            process.kill()


def _eventually(condition):
    deadline = time.monotonic() + _PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return value


def note_emulator(surface):
    """What an emulator with default options puts in its inventory and on its devices."""
    from tightwave.emulator import Emulator

    with Emulator("testbed5") as emulator:
        devices = emulator.inventory["devices"]
        fresh = ("port", "password", "host_key")
        steady = [{key: "" if key in fresh else value for key, value in device.items()} for device in devices]
        surface.note_values("emulator inventory", emulator.inventory | {"devices": steady})
        for device in devices:
            root = etree.fromstring(emulator.running_config(device["name"]).encode())
            leaves = {
                "/".join(etree.QName(step).localname for step in (*reversed([*leaf.iterancestors()]), leaf))
                + f"={leaf.text}"
                for leaf in root.iter()
                if not len(leaf)
            }
            surface.note(f"emulator configuration of {device['name']}", has=sorted(leaves))


def note_lab(surface):
    """The JSON that commands print, the HTTP API and the metrics, from a lab with one lightpath."""
    mode = {"id": "100G", "baud_gbd": 32, "width_ghz": 50, "rate_gbps": 100, "required_snr_db": 7}
    network = {"links": [{"a": "A", "b": "B", "km": 160}], "modes": [mode], "spectrum": {"slots": 16}}
    network["nodes"] = [{"name": name, "ports": 1} for name in "AB"]
    Path("network.json").write_text(json.dumps(network))
    lab = "-i", "lab.json"
    with _in_background("emulate", "network.json", *lab, "--settle-s", "0"):
        _eventually(Path("lab.json").exists)
        tightwave("discover", *lab, "-o", "found.json")
        tightwave("plan", "found.json", "--method", "paper", "-o", "plan.json")
        tightwave("apply", "plan.json", *lab, "--yes")
        for name, path in (("discover", "found.json"), ("plan", "plan.json")):
            surface.note_keys(f"output of {name}", json.loads(Path(path).read_text()))
        for name, arguments in {
            "snr": ("snr", "found.json", "A", "B", "--plan", "plan.json"),
            "inspect": ("inspect", *lab),
            "status": ("status", *lab),
            "history": ("history", *lab),
            "history REVISION": ("history", 1, *lab),
        }.items():
            surface.note_keys(f"output of {name}", json.loads(tightwave(*arguments, "--json")))
        tightwave("status", *lab, "-o", "status.csv")
        surface.note("output of status as CSV", has=Path("status.csv").read_text("utf-8-sig").split()[0].split(","))
        with _in_background("serve", *lab, "--port", "0", "--log-level", "warning") as server:
            _note_server(surface, server.stdout.readline().strip())
        for name, arguments in {"fault": ("cut", "A-B"), "fault outages": ("outages",)}.items():
            surface.note_keys(f"output of {name}", json.loads(tightwave("fault", *arguments, *lab, "--json")))


def _note_server(surface, url):
    def get(path):
        request = urllib.request.Request(url + path, headers={"Authorization": f"Bearer {_TOKEN}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=_PATIENCE_S) as reply:
            return reply.read().decode()

    note_api(surface, json.loads(get("/openapi.json")))
    surface.note("route GET /", has=re.findall(r"<html\b", get("/")))
    _eventually(lambda: json.loads(get("/api/v1/status"))["least_margin_db"] is not None)
    for family in text_string_to_metric_families(get("/metrics")):
        for sample in family.samples if family.name.startswith("tightwave_") else ():
            place = f"metric {sample.name}"
            values = {f"{name}={sample.labels[name]}" for name in ("kind", "state") if name in sample.labels}
            values.update(surface.get(place, {}).get("has", ()))
            surface.note(place, kind=family.type, labels=sorted(sample.labels), has=sorted(values))


def note_api(surface, document):
    def note_content(place, message, written_by_user):
        for media_type, content in message.get("content", {}).items():
            schema = content.get("schema", {})
            surface.note_schema(f"{place} {media_type} $", schema, document, written_by_user=written_by_user)

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            place, body = f"route {method.upper()} {path}", operation.get("requestBody", {})
            parameters = {f"{each['in']} {each['name']}": each for each in operation.get("parameters", ())}
            required = [name for name, each in (parameters | {"body": body}).items() if each.get("required")]
            surface.note(place, requires=required, operation_id=operation["operationId"])
            for name, each in parameters.items():
                surface.note_schema(f"{place} {name}", each["schema"], document, written_by_user=True)
            note_content(f"{place} body", body, True)
            for status, reply in operation["responses"].items():
                surface.note(f"{place} reply {status}", has=list(reply.get("headers", ())))
                note_content(f"{place} reply {status}", reply, False)


def main(output):
    surface = Surface()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in (note_python, note_files, note_commands, note_emulator, note_lab):
            part(surface)
    modules = [module for name, module in sys.modules.items() if name.startswith("tightwave.")]
    files = [module.__file__ for module in modules if getattr(module, "__file__", None)]
    output.write_text(json.dumps({"surface": surface, "files": files}))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
