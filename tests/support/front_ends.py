"""The command line, the HTTP API and `Lab` behind one interface, each called as its users would call it.

Every use case gives an `Answer`, whose value is read from that front end's own output.
"""

import asyncio
import csv
import json
import re
import warnings
from contextlib import ExitStack
from dataclasses import asdict, dataclass

from support.served import served
from tightwave.controller import Lab, SyncLab
from tightwave.planner import InputError, Plan, PlanOptions, TightwaveError, save_plan

OK, FAILED, BAD_INPUT = "ok", "failed", "bad input"
_LIGHTPATH_METHODS = {"add_lightpath": "POST", "set_lightpath": "PATCH", "remove_lightpath": "DELETE"}
_FLAGS = {"time_limit_s": "--time-limit"}


@dataclass
class Answer:
    verdict: str
    value: object = None
    error: str = ""
    warnings: tuple = ()


def _lightpaths(plan):
    return [(path["route"], path["mode"], path["center_thz"], path.get("snr_db")) for path in plan["lightpaths"]]


def _network(network):
    return [(link["a"], link["b"], link.get("noise_figure_db")) for link in network["links"]]


def _services(services):
    return [(each["name"], each["state"], each["provisioned_gbps"]) for each in services]


def _history(revisions):
    return [(each["id"], each["run"], each["action"], each["outcome"], each["summary"]) for each in revisions]


def _devices(devices):
    return [(each["name"], each["dialect"], list(each["line_ports"])) for each in devices]


def _value(use_case, result):
    """What is compared of a typed result, given as JSON."""
    if use_case in ("preview", "adopt"):
        return result["changes" if use_case == "preview" else "lightpaths"]
    if use_case in ("rollback", "teardown"):
        return result["tally"]
    if use_case in _LIGHTPATH_METHODS:
        return result["summary"], result["change"]["changes"]
    if use_case == "spectrum":
        return [(link["id"], [each["power_dbm"] for each in link["channels"]]) for link in result["links"]]
    if use_case == "scan":
        return [(each["state"], each["power_dbm"], each["snr_db"]) for each in result["points"]]
    if use_case == "restore":
        return result["failed_links"], len(result["lost"])
    return result["summary"] if use_case in ("add_service", "release_service") else None


class FrontEnd(ExitStack):
    def __init__(self, emulator, folder, cli):
        super().__init__()
        folder.mkdir()
        self.emulator, self.folder, self.cli = emulator, folder, cli


class CommandLine(FrontEnd):
    def __call__(self, use_case, plan=None, **options):
        file, out = self.folder / "in.json", self.folder / "out.json"
        out.unlink(missing_ok=True)
        if plan:
            save_plan(plan, file)
        words = {
            "discover": ["discover", "-o", out],
            "plan": ["plan", "-o", out],
            "preview": ["apply", file, "--dry-run"],
            "apply": ["apply", file, "--yes"],
            "status": ["status", "-o", out],
            "measure": ["measure", "-o", out],
            "spectrum": ["spectrum", "--json"],
            "scan": ["scan", "--yes", "-o", self.folder / "scan.csv"],
            **{name: ["lightpath", name.split("_")[0], "--yes", "--json"] for name in _LIGHTPATH_METHODS},
            "tune": ["tune", "--yes", "-o", out],
            "add_service": ["service", "add", "--yes"],
            "release_service": ["service", "release", "--yes"],
            "services": ["service", "list", "--json"],
            "history": ["history", "--json"],
            "revision": ["history", "-o", out],
            "inspect": ["inspect", "--json"],
        }.get(use_case, [use_case, "--yes"])
        positional = ("a", "b", "gbps") if use_case.startswith("add_") else ("name", "revision", "link")
        if use_case == "scan":
            options["dbm"] = ":".join(map(str, options["dbm"]))
        for key, value in options.items():
            flag = _FLAGS.get(key, "--" + key.replace("_", "-"))
            words += [value] if key in positional else [flag] if value is True else [f"{flag}={value}"]
        words += ["-i", self.emulator.write_inventory(self.folder / "lab.json")]
        ran = self.cli(*words, *([] if use_case == "inspect" else ["--state", self.folder / "state"]))
        told = tuple(re.findall(r"^warning: (.*(?:\n  .*)*)", ran.err, re.M))
        value = self._read(use_case, ran.out, out) if ran.out or out.exists() else None
        return Answer((OK, FAILED, BAD_INPUT)[ran.code], value, ran.err if ran.code else "", told)

    def _read(self, use_case, text, out):
        lines = text.splitlines()
        if out.exists():
            return (_network if use_case == "discover" else _lightpaths)(json.loads(out.read_text()))
        if use_case in ("services", "history", "inspect"):
            return {"services": _services, "history": _history, "inspect": _devices}[use_case](json.loads(text))
        if use_case == "restore":
            links, lost = re.match(r"Failed links: (.*); (\d+) ", text).groups()
            return [] if links == "none" else links.split(", "), int(lost)
        if use_case in ("rollback", "teardown"):
            return re.match(r"[^:]*: ([^.;]*)", lines[-1])[1]
        if use_case == "scan":
            rows = csv.DictReader((self.folder / "scan.csv").read_text().splitlines())
            return [(row["state"], float(row["power_dbm"]), json.loads(row["snr_db"] or "null")) for row in rows]
        if use_case in _LIGHTPATH_METHODS or use_case == "spectrum":
            return _value(use_case, json.loads(text))
        return {"apply": None, "preview": lines[:-1], "adopt": lines[:-1]}.get(use_case, lines[-1])


class Http(FrontEnd):
    def __enter__(self):
        self.api = self.enter_context(served(self.emulator, self.folder, poll_s=600))
        return self

    def __call__(self, use_case, plan=None, **options):
        reads = {
            "discover": ("discovery", lambda body: _network(body["network"])),
            "status": ("measurement", lambda body: _lightpaths(body["plan"])),
            "spectrum": ("spectrum", lambda body: _value("spectrum", body)),
            "services": ("services", lambda body: _services(body["services"])),
            "history": ("history", lambda body: _history(reversed(body["revisions"]))),
            "revision": (f"history/{options.get('revision')}", _lightpaths),
            "inspect": ("inspection", lambda body: _devices(body["devices"])),
        }
        if use_case in reads:
            path, read = reads[use_case]
            response = self.api.request("GET", path, params=options if use_case in ("discover", "spectrum") else None)
            if not response.ok:
                return self._refused(response)
            body = response.json()
            errors = "\n".join(body.get("errors", {}).values())
            return Answer(FAILED if errors else OK, read(body), errors, tuple(body.get("warnings", ())))
        if plan:
            options |= {"plan": self.api.upload(*plan.lightpaths), "end_services": True}
            if use_case == "preview":
                return self._preview(options)
        if use_case == "release_service":
            response = self.api.request("DELETE", f"services/{options['name']}")
        elif use_case in ("set_lightpath", "remove_lightpath"):
            path = f"lightpaths/{options.pop('name')}"
            response = self.api.request(_LIGHTPATH_METHODS[use_case], path, json=options or None)
        else:
            if use_case == "scan":
                options["dbm"] = dict(zip(("low", "high", "step"), options["dbm"], strict=True))
            path = {"add_service": "services", "add_lightpath": "lightpaths"}.get(use_case, f"jobs/{use_case}")
            response = self.api.request("POST", path, json=options)
        return self._follow(use_case, response.json()) if response.ok else self._refused(response)

    def _preview(self, options):
        """The API has two ways to it."""
        response = self.api.request("GET", f"plans/{options['plan']}/preview")
        body = response.json()
        read = Answer(OK, body["changes"], "", tuple(body["warnings"])) if response.ok else self._refused(response)
        assert read == self._follow("preview", self.api.start("jobs/apply", options | {"dry_run": True}))
        return read

    def _refused(self, response):
        return Answer(BAD_INPUT if response.status_code in (404, 422) else FAILED, error=response.json()["detail"])

    def _follow(self, use_case, job):
        job = self.api.end(job)
        if job["error_kind"] in ("bad-input", "failed"):
            assert job["state"] == "failed"
            assert self.api.request("GET", f"jobs/{job['id']}/result").status_code == 404
            return Answer(BAD_INPUT if job["error_kind"] == "bad-input" else FAILED, error=job["error"])
        result = self.api.get(f"jobs/{job['id']}/result")
        assert job["error"] == result["failure"]
        plans = {"plan": "plan", "measure": "plan", "tune": "after"}
        value = _lightpaths(result[plans[use_case]]) if use_case in plans else _value(use_case, result)
        return Answer(
            {"done": OK, "failed": FAILED}[job["state"]], value, job["error"] or "", tuple(result["warnings"])
        )


class Python(FrontEnd):
    def __call__(self, use_case, plan=None, **options):
        arguments = [plan] if plan else []
        if use_case in ("plan", "tune"):
            planning = {key: options.pop(key) for key in list(options) if key in PlanOptions.model_fields}
            arguments = [PlanOptions(**planning)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = self._call(use_case, arguments, options)
            except TightwaveError as error:
                return Answer(BAD_INPUT if isinstance(error, InputError) else FAILED, error=str(error))
        told = [str(each.message) for each in caught if each.category is UserWarning and each.filename == __file__]
        failure = getattr(result, "failure", None)
        if failure:
            assert told.pop() == failure
        return Answer(FAILED if failure else OK, self._read(use_case, result), failure or "", tuple(told))

    def _call(self, method, arguments, options):
        async def call():
            async with Lab(self.emulator.inventory, self.folder / "state") as lab:
                return await getattr(lab, method)(*arguments, **options)

        return asyncio.run(call())

    def _read(self, use_case, result):
        if use_case == "services":
            return _services(each.model_dump() for each in result)
        if use_case == "history":
            return _history(map(asdict, result))
        document = result.model_dump(mode="json")
        if use_case in ("discover", "inspect"):
            return _network(document) if use_case == "discover" else _devices(document["devices"])
        if isinstance(result, Plan):
            return None if use_case == "apply" else _lightpaths(document)
        return _value(use_case, document)


class NotebookBesideService(Python):
    """`SyncLab`, while `serve` holds the state folder and so makes every change."""

    def __enter__(self):
        self.enter_context(served(self.emulator, self.folder, poll_s=600))
        self.lab = self.enter_context(SyncLab(self.emulator.inventory, self.folder / "state", progress=None))
        return self

    def _call(self, method, arguments, options):
        return getattr(self.lab, method)(*arguments, **options)
