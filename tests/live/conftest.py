import socket
import subprocess
from contextlib import closing
from shutil import which

import httpx
import pytest
from playwright.sync_api import expect

from cosim.live.store import Store
from tests.town import command, require, wait_for, warm_command

expect.set_options(timeout=30_000)


class Server:
    def __init__(self, folder, *arguments, fresh=False):
        """Ask for a fresh one if the test is about its death or its children."""
        self.log, arguments = folder / "server.log", (command if fresh else warm_command)(*arguments, "--port", 0)
        with self.log.open("w") as log:
            self.process = subprocess.Popen(arguments, stderr=log, stdout=log, cwd=folder)
        wait_for(lambda: "Map: " in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.url = self.log.read_text().partition("Map: ")[2].split()[0].partition("?")[0]
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def post(self, records, **options):
        return self.http.post("api/vehicles/step", json=records, **options)

    def totals(self, scenario):
        return self.http.get("api/totals", params={"scenario": scenario}).json()

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start(tmp_path):
    servers = []
    yield lambda *arguments, **options: servers.append(Server(tmp_path, *arguments, **options)) or servers[-1]
    for server in servers:
        server.kill()


@pytest.fixture(scope="module")
def server(tmp_path_factory, stored_run):
    started = Server(tmp_path_factory.mktemp("server"), "serve", stored_run.path)
    yield started
    started.kill()


@pytest.fixture
def page(browser):
    opened, errors = browser.new_page(), []
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    opened.close()
    assert errors == []


@pytest.fixture
def daemon(tmp_path):
    started = []

    def start(name, flag, configuration, port):
        require(program := which(name) or which(name, path="/usr/sbin"), f"no {name} on PATH")
        (tmp_path / f"{name}.conf").write_text(configuration)
        started.append(
            subprocess.Popen(
                [program, flag, tmp_path / f"{name}.conf"], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
            )
        )
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)).close() is None)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "store")) as opened:
        yield opened


@pytest.fixture
def drive():
    """A car going north through Tartu for five minutes, faster and slower."""

    def records(scenario, veh_id="car", seconds=range(300)):
        speeds = [10 + 3 * ((t % 20) / 10 - 1) ** 2 for t in seconds]
        place = {"scenario": scenario, "veh_id": veh_id, "lng": 26.72}
        return [
            place | {"lat": 58.37 + t * 1e-4, "speed": v, "time_offset_sec": t}
            for t, v in zip(seconds, speeds, strict=True)
        ]

    return records
