"""The pages in Firefox, through Marionette: Playwright drives only a build of its own."""

import json
import os
import shutil
import socket
import subprocess

import pytest

from tests.review.support import LOADED, held, review
from tests.support import rrx, wait_until
from tests.watching.sites import events

PREFERENCES = {
    "marionette.port": 0,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    # Every request for another machine ends at once, on a port of this one that nothing uses.
    "network.proxy.type": 1,
    "network.proxy.http": "127.0.0.1",
    "network.proxy.ssl": "127.0.0.1",
    "network.proxy.failover_direct": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disablePrefetch": True,
    "network.trr.mode": 5,
}


class Firefox:
    def __init__(self, session, downloads):
        self.session, self.downloads = session, downloads

    def open(self, address):
        self.session.navigate("about:blank")
        self.session.navigate(address)

    def element(self, selector):
        return self.session.find_element("css selector", selector)

    def text(self, selector):
        return self.element(selector).text

    def press(self, keys):
        typing = self.session.actions.sequence("key", "keyboard")
        typing.send_keys(keys).perform()

    def export(self, verdict):
        self.element(f"#export-{verdict}").click()
        file = self.downloads / f"{verdict}.geojson"
        wait_until(lambda: file.exists() and file.read_text().endswith("]}\n"))
        return shutil.move(file, file.name)


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    missing = pytest.fail if os.environ.get("RRX_REQUIRE_BROWSER") else pytest.skip
    executable = shutil.which("firefox-esr") or shutil.which("firefox")
    if not executable:
        missing("the review page's tests need Firefox on PATH")
    from marionette_driver.marionette import Marionette

    profile, downloads = tmp_path_factory.mktemp("profile"), tmp_path_factory.mktemp("downloads")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ports = dict.fromkeys(
            ("network.proxy.http_port", "network.proxy.ssl_port"), closed.getsockname()[1]
        )
        preferences = PREFERENCES | ports | {"browser.download.dir": str(downloads)}
        lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in preferences.items())
        (profile / "user.js").write_text("".join(lines))
        command = [executable, "--headless", "--marionette", "--no-remote", "--profile", profile]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=os.environ | {"HOME": str(profile)}, **quiet) as process:
            try:
                port = profile / "MarionetteActivePort"
                wait_until(lambda: port.exists() and port.read_text())
                session = Marionette("127.0.0.1", int(port.read_text()))
                session.start_session()
                yield Firefox(session, downloads)
                session.delete_session()
            finally:
                process.terminate()


def test_the_file_keeps_decisions_and_exports_them(firefox, harbour):
    firefox.open(review("out").as_uri())
    firefox.press("aurna")
    firefox.session.refresh()
    wait_until(lambda: firefox.session.find_elements("css selector", LOADED))
    assert firefox.text("#title") == "Finding 2 of 2"
    assert firefox.text("#progress") == "2 findings: 1 accepted, 1 rejected, 0 to go"
    firefox.press("s")
    assert firefox.text("#readout").startswith("490 nm: finding")
    rrx("review", "out", "--decisions", firefox.export("rejected"))
    assert held("out") == [(4, "rejected", "")]


def test_the_served_page_saves(firefox, serve, harbour):
    firefox.open(serve("out").address)
    firefox.press("aea barn\ue007")
    wait_until(lambda: held("out") == [(4, "accepted", "a barn")])
    wait_until(lambda: firefox.text("#standing") == "Saved in the results folder")


def test_the_page_of_a_watch(firefox, serve, site):
    firefox.open(serve("site").address)
    firefox.press("r/shed\ue007")
    wait_until(lambda: [event["decision"] for event in events()] == [None, "rejected"])
    assert firefox.text("#filtered-text") == "0 of 2 events"
