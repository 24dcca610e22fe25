import os
from pathlib import Path

import pytest
from hypothesis import settings

import cosim
from tests.town import Town, require

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["COSIM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    """The public scenarios and measurements, which are not part of the repository."""
    folder = Path(os.environ.get("COSIM_DATA", Path(__file__).parents[2] / "shared"))
    require((folder / "scenarios").is_dir(), f"no reference data in {folder}; set COSIM_DATA")
    return folder


@pytest.fixture
def town(tmp_path):
    return Town(tmp_path / "town")


@pytest.fixture(scope="session")
def hilly_town(tmp_path_factory):
    return Town(tmp_path_factory.mktemp("hilly"), hills=True).busy()


@pytest.fixture(scope="session")
def stored_run(hilly_town, tmp_path_factory):
    """One mixed-fleet run that tests may read but not change."""
    settings = {"patches.interval_s": 120, "patches.zones": 3}
    return cosim.run(hilly_town.sumocfg, tmp_path_factory.mktemp("run"), report=False, settings=settings)


@pytest.fixture(scope="session")
def browser():
    from shutil import which

    from playwright.sync_api import sync_playwright

    chromium = which("chromium") or which("chromium-browser") or which("google-chrome")
    require(chromium, "no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
