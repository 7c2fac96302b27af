"""The dashboard, in Chromium."""

import http.server
import json
import random
import re
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import pytest
from playwright.sync_api import Browser, Page, expect, sync_playwright

from cluster import Cluster, started

PATIENCE_MS = 60_000
HOSTILE = "<img src=x onerror=alert(1)> \"'&amp;+%41#?;é.html"
PAGE = b"<script>alert(1)</script>"


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "Chromium is missing (apt-get install chromium)"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        # No name resolves but the one that stands for a site whose DNS points at the cluster.
        rules = "--host-resolver-rules=MAP rebound.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=chromium, args=[rules, "--no-proxy-server"])


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """Fails the test on any script error or breach of the content security policy."""
    faults: list[str] = []
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: faults.append(line.text) if "Content Security" in line.text else None)
        yield page
    assert faults == []


def test_a_killed_node_turns_dead_and_the_repair_finishes_without_a_reload(page: Page) -> None:
    settings = {
        "block.size": "64k",
        "heartbeat.interval": "200ms",
        "heartbeat.stale_after": "2s",
        "heartbeat.dead_after": "3s",
    }
    with started("--racks", "2x2", settings=settings) as cluster:
        cluster.put("/f", random.Random(5).randbytes(24 << 16))
        page.goto(cluster.url)
        page.evaluate("window.neverReloaded = true")
        expect(page.locator("#health")).to_have_text("Healthy")
        expect(page.locator("#namenodes")).to_contain_text("leader")

        # With two of four gone the repair cannot finish, so the page is sure to show it under way.
        cluster.manage("kill", "dn1")
        cluster.manage("kill", "dn3")
        for node in ("dn1", "dn3"):
            expect(page.locator(f"[data-node={node}] .badge")).to_have_text("dead")
        expect(page.locator("#under_replicated")).to_have_text("24")
        expect(page.locator("#chart svg")).to_have_attribute("aria-label", re.compile("24 blocks under-replicated"))

        cluster.manage("start", "dn3")
        expect(page.locator("#repair")).to_contain_text(re.compile(r"Every block has its replicas\. \d+ copies made"))
        expect(page.locator("#under_replicated")).to_have_text("0")
        expect(page.locator("#health")).to_have_text("1 node down")
        assert json.loads(cluster.run("fsck", "--json"))["under_replicated"] == 0

        cluster.manage("kill", "nn1")
        expect(page.locator("#notices")).to_contain_text("out of date")
        assert page.evaluate("window.neverReloaded")


def test_a_file_named_like_html_is_uploaded_shown_as_text_and_downloaded(page: Page, cluster: Cluster) -> None:
    cluster.run("mkdir", "/<b>browser")
    page.goto(f"{cluster.url}/#/files/")
    page.get_by_role("link", name="<b>browser/").click()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload").click()
    chooser.value.set_files({"name": HOSTILE, "mimeType": "text/html", "buffer": PAGE})
    page.get_by_role("link", name=HOSTILE, exact=True).click()
    expect(page.locator(".replica")).to_have_count(3)
    expect(page.locator("#path")).to_have_text(f"Files / <b>browser / {HOSTILE}")
    assert cluster.names("/<b>browser") == [HOSTILE]
    assert page.locator("main img").count() == 0

    link = page.get_by_role("link", name="Download", exact=True)
    with page.expect_download() as download:
        link.click()
    assert Path(download.value.path()).read_bytes() == PAGE
    # Also when its plain WebHDFS address is opened, which leads to a DataNode.
    with page.expect_download() as download:
        page.evaluate("url => { location = url }", str(link.get_attribute("href")).replace("&data=true", ""))
    assert Path(download.value.path()).read_bytes() == PAGE


def test_a_file_that_is_read_shows_as_hot(page: Page) -> None:
    with started("--racks", "1x1", settings={"popularity.window": "1s", "block.replication": "1"}) as cluster:
        cluster.put(f"/{HOSTILE}", b"hot")
        page.goto(cluster.url)
        for _ in range(PATIENCE_MS // 200):
            cluster.run("cat", f"/{HOSTILE}")
            if page.locator("#hot").get_by_role("link", name=f"/{HOSTILE}").count():
                return
            page.wait_for_timeout(200)
        pytest.fail("the file never showed as hot")


def test_the_keyboard_alone_reaches_a_files_blocks(page: Page, cluster: Cluster) -> None:
    def press_link(text: str) -> None:
        link = page.get_by_role("link", name=text, exact=True).first
        expect(link).to_be_visible()
        for _ in range(100):
            page.keyboard.press("Tab")
            if link.evaluate("link => link === document.activeElement"):
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab never reached {text}")

    cluster.put("/keys/f", bytes(600_000))
    page.goto(cluster.url)
    for text in ("Files", "keys/", "f"):
        press_link(text)
    expect(page.locator(".replica")).to_have_count(9)
    page.get_by_role("link", name="Download", exact=True).focus()
    for _ in range(2):
        with page.expect_response(re.compile("dashboard/blocks")):
            pass
    expect(page.get_by_role("link", name="Download", exact=True)).to_be_focused()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_a_narrow_screen_needs_no_sideways_scrolling(
    page: Page, cluster: Cluster, scheme: Literal["light", "dark"]
) -> None:
    long_name = scheme * 40
    cluster.put(f"/narrow/{long_name}", b"x")
    page.set_viewport_size({"width": 340, "height": 700})
    page.emulate_media(color_scheme=scheme)
    for view, part in [("", ".node"), ("files/narrow", "#content td"), (f"files/narrow/{long_name}", ".replica")]:
        page.goto(f"{cluster.url}/#/{view}")
        expect(page.locator(part).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, view
    red = int(re.findall(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
    assert (red < 128) == (scheme == "dark")


def test_a_token_is_asked_for_and_stays_out_of_every_url(page: Page, locked: Cluster, token: str) -> None:
    urls: list[str] = []
    page.on("request", lambda request: urls.append(request.url))
    page.on("dialog", lambda dialog: dialog.accept("made"))
    locked.put("/ann/report", b"figures")
    page.goto(f"{locked.url}/#/files/ann")
    for attempt in ("wrong é", token):
        page.get_by_label("Token").fill(attempt)
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_contain_text("not issued with this cluster's secret")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    assert Path(download.value.path()).read_bytes() == b"figures"
    page.get_by_role("button", name="New directory").click()
    expect(page.get_by_role("link", name="made/")).to_be_visible()
    page.get_by_role("button", name="Delete report").click()
    expect(page.locator("#outcome")).to_contain_text("Moved /ann/report to /.Trash/ann/")
    page.get_by_role("button", name="Sign out ann").click()
    expect(page.get_by_label("Token")).to_be_visible()
    assert all(url.startswith(locked.url) and token not in url for url in urls)


def test_a_page_from_another_origin_changes_nothing(page: Page, cluster: Cluster) -> None:
    cluster.put("/origin/f", b"intact")
    target = "/webhdfs/v1/origin/f?op=TRUNCATE&newlength=0"
    # A POST like this one needs no preflight, so it does reach the server.
    post = "url => fetch(url, {method: 'POST', mode: 'no-cors'}).then(answer => answer.status, () => 0)"
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        page.evaluate(post, cluster.url + target)
        other.shutdown()
    # /health answers under any name, and stands in for the page that was loaded before the DNS changed.
    page.goto(f"http://rebound.example:{cluster.port}/health")
    assert page.evaluate(post, target) == 403
    assert cluster.run("cat", "/origin/f") == b"intact"

    page.goto(f"{cluster.url}/health")
    assert page.evaluate(post, target) == 200
    assert cluster.run("cat", "/origin/f") == b""
