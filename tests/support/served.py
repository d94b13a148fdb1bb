"""A service on the emulator, run in a thread of this process, and a plain HTTP client for it."""

import asyncio
import json
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import requests

from support.lab import inventory_of, plan_of
from tightwave.controller.daemon.settings import Settings
from tightwave.controller.northbound.rest.server import running

WRITER, READER = "a-token-that-writes", "a-token-that-reads"
PATIENCE_S = 120


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)
    return value


class Client:
    def __init__(self, url, token=WRITER):
        self.url, self.token = url, token

    def request(self, method, path, *, headers=None, **more):
        """A path that does not start with a slash lies under the API's root."""
        url = self.url + (path if path.startswith("/") else f"/api/v1/{path}")
        headers = {"Authorization": f"Bearer {self.token}"} | (headers or {})
        with requests.Session() as session:
            session.trust_env = False  # no proxy
            return session.request(method, url, headers=headers, timeout=PATIENCE_S + 10, **more)

    def get(self, path):
        response = self.request("GET", path)
        assert response.status_code == 200, response.text
        return response.json()

    def start(self, path, body=None, *, method="POST", key=None):
        response = self.request(method, path, json=body, headers={"Idempotency-Key": key})
        assert response.status_code == 202, response.text
        return response.json()

    def end(self, job):
        return self.get(f"jobs/{job['id']}?wait_s={PATIENCE_S}")

    def run(self, path, body=None, *, state="done", **more):
        job = self.end(self.start(path, body, **more))
        assert job["state"] == state, job
        return job

    def upload(self, *lightpaths):
        response = self.request("POST", "plans", data=plan_of(*lightpaths).model_dump_json())
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def light(self, *lightpaths):
        return self.run("jobs/apply", {"plan": self.upload(*lightpaths)})

    def lightpaths(self):
        return self.get("lightpaths")["lightpaths"]

    def events(self, kind):
        return [event["message"] for event in reversed(self.get(f"events?kind={kind}")["events"])]


@contextmanager
def served(emulator, folder, waits=None, extra=(), **settings):
    """The state folder is `folder/state`."""
    tokens = [{"name": "ada", "token": WRITER}, {"name": "screen", "token": READER, "read_only": True}]
    (folder / "tokens.json").write_text(json.dumps({"tokens": tokens}))
    settings = Settings(**{"port": 0, "poll_s": 0.2, "tokens_file": folder / "tokens.json"} | settings)
    started, stop = Future(), Future()

    async def serve():
        try:
            async with running(inventory_of(emulator, waits), folder / "state", settings, extra) as server:
                started.set_result(server.url)
                await asyncio.wrap_future(stop)
        except Exception as error:
            started.set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=(serve(),))
    thread.start()
    try:
        yield Client(started.result())
    finally:
        stop.set_result(None)
        thread.join()
