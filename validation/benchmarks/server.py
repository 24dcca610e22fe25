"""The server's rates and delays, with the client on the same machine.

python validation/benchmarks/server.py RUN
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from http.client import HTTPConnection
from pathlib import Path
from shutil import which
from urllib.parse import urlencode

from playwright.sync_api import sync_playwright

import cosim
from cosim.validation.devices import as_records


def timed_s(work, *arguments) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def measure(run: cosim.Run, address: str) -> None:
    connection = HTTPConnection(address)

    def ask(route, body=None):
        connection.request("POST" if body else "GET", route, body, {"Content-Type": "application/json"})
        reply = connection.getresponse()
        assert reply.status == 200
        return json.load(reply)

    def post(bodies):
        for body in bodies:
            ask("/api/vehicles/step", body)

    def view(box):
        query = {"scenario": run.path.name}
        ask(f"/api/map/heat?{urlencode(query | box | {'across': 340})}")
        ask(f"/api/map/series?{urlencode(query)}")

    bounds = ask(f"/api/map/about?{urlencode({'scenario': run.path.name})}")["bounds"]
    views_s = [timed_s(view, dict(zip(("west", "south", "east", "north"), bounds, strict=True))) for _ in range(9)]
    print(
        f"history, {run.summary['vehicle_steps']:,} samples: {1000 * statistics.median(views_s):.0f} ms, at most "
        f"{1000 * max(views_s):.0f}"
    )
    records = as_records(run, noisy=False)
    records = records.iloc[len(records) // 2 :].head(300_000)
    batches = [records.iloc[start : start + 1000].to_json(orient="records") for start in range(0, len(records), 1000)]
    connection.close()  # the server may have, while the records were made; the next request opens it again
    posting_s, summing_s = timed_s(post, batches), timed_s(ask, "/api/totals?scenario=replay")
    print(
        f"batches of 1,000: {len(records) / posting_s:,.0f} records/s; with their totals "
        f"{len(records) / (posting_s + summing_s):,.0f}"
    )
    singles = [json.dumps(record) for record in records.head(3000).assign(scenario="singles").to_dict("records")]
    print(f"single posts: {len(singles) / timed_s(post, singles):,.0f}/s")

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=which("chromium")).new_page(bypass_csp=True)
        page.goto(f"http://{address}/")
        page.select_option("#scenario", "replay")
        page.wait_for_selector("#clock:has-text('under way')")
        last = records[records["time_offset_sec"] == records["time_offset_sec"].max() - 1]

        def step_and_see(time_s):
            post([last.assign(time_offset_sec=time_s).to_json(orient="records")])
            # Checked in every frame; a selector would be checked only twice a second.
            shows = "clock => document.getElementById('clock').textContent.includes(clock)"
            page.wait_for_function(shows, arg=time.strftime("%H:%M:%S", time.gmtime(time_s)))

        delays_s = [timed_s(step_and_see, records["time_offset_sec"].max() + second) for second in range(1, 21)]
    print(f"ingest to screen, {len(last):,} vehicles: {statistics.median(delays_s):.2f} s, at most {max(delays_s):.2f}")


def main(folder: str) -> None:
    with tempfile.TemporaryDirectory() as data:
        serve = [sys.executable, "-m", "cosim", "serve", folder, "--data", data, "--port", "0"]
        with subprocess.Popen(serve, stderr=subprocess.PIPE, text=True) as server:
            try:
                measure(cosim.open_run(Path(folder).resolve()), server.stderr.readline().split("/")[2])
            finally:
                server.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
