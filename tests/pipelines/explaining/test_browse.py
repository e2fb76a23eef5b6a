"""The page of links: its server through Flask's test client, and the whole in Chromium."""

import shutil
import socket
import subprocess
import sys

import polars as pl
import pytest

from pipelines import explain
from pipelines.explaining.explainer import stored
from pipelines.explaining.server import create_app
from pipelines.explaining.views import PAGE, Views

OWN = "http://127.0.0.1:8000"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def views(out):
    return Views(stored(out))


@pytest.fixture
def ask(views):
    client = create_app(views, "secret", 8000).test_client()

    def call(path, content=None, *, token="secret", **headers):
        sent = {"Origin": OWN} if content is not None else {}
        sent = {name: value for name, value in (sent | headers).items() if value}
        method = "GET" if content is None else "POST"
        return client.open(f"/{token}/{path}", OWN, method=method, json=content, headers=sent)

    return call


def ids(listing):
    return [tuple(record["id"] for record in item["records"]) for item in listing["items"]]


def test_the_safeguards_are_those_of_the_review_page(ask):
    refused = [ask(path, token=token) for path in ("", "browse.js") for token in ("", "secre", "é")]
    refused += [ask("", Host=host) for host in ("elsewhere.invalid:8000", "127.0.0.1:8001")]
    refused += [ask("overview", {}, Origin=origin) for origin in (None, "null", "http://elsewhere.invalid")]
    assert {response.status_code for response in refused} == {403}
    answer = ask("overview", {})
    assert answer.status_code == ask("", Host="localhost:8000").status_code == 200
    assert "default-src 'none'" in answer.headers["Content-Security-Policy"]
    assert answer.headers["Cache-Control"] == "no-store"
    assert ask("answer", {}).status_code == 404  # the review's routes are not here


def test_malformed_requests_are_refused(ask):
    for route, content in [
        ("overview", []),
        ("list", {"key": ["links"], "start": 0}),
        ("list", {"key": "links", "start": -1}),
        ("search", {"query": 5, "start": 0}),
        ("record", {"register": "a", "id": "\udcff"}),
        ("record", {"register": {}, "id": "copy1"}),
        ("pair", {"register": "a", "id": "copy1"}),
        ("pair", {"register": "a", "id": "copy1", "other": "copy1"}),
    ]:
        response = ask(route, content)
        assert response.status_code == 400 and response.json["error"], content


def test_the_lists_agree_with_links_csv(views, out, registers):
    def whole(key):
        starts = range(0, views.listing(key, 0)["count"], PAGE)
        return [pair for start in starts for pair in ids(views.listing(key, start))]

    links = pl.read_csv(out / "links.csv").with_columns(pl.col("left_id").str.strip_prefix("'"))
    doubtful = links.filter(pl.col("probability") < 0.95).sort("probability")
    assert sorted(whole("links")) == sorted(links["left_id", "right_id"].rows())
    assert whole("doubtful") == doubtful["left_id", "right_id"].rows()
    assert len(whole("alone")) == sum(map(len, registers.values())) - 2 * links.height - 1  # the bride
    copies = {("copy1", "wanted"), ("copy2", "wanted")}
    won, lost = copies & set(whole("contested")), copies & set(whole("missed"))
    assert len(won) == 1 and lost == copies - won and won <= set(whole("links"))


def test_the_lists_of_contradictions_and_of_joined_rows(tangled, fixtures):
    views = Views(stored(tangled))
    dropped = ids(views.listing("contradicted", 0))
    assert len(dropped) >= 2 and not any(explain(tangled, *pair).same_person for pair in dropped)
    assert [row["id"] for row in views.record("a", "a100")["rows"]] == ["a100", "b100", "c100"]
    joined = Views(stored(fixtures / "run-1" / "out")).listing("joined", 0)
    assert ids(joined) == [("a-120", "a-229"), ("a-094", "a-169")]


def test_search_and_candidates(views, out):
    assert ids(views.search("ÝSOLDE achter 1974-09", 0)) == [("copy1",), ("copy2",), ("wanted",)]
    assert ids(views.search("a:copy2", 0)) == ids(views.search("copy2", 0)) == [("copy2",)]
    assert views.search("(.*[", 0)["count"] == views.search("", 0)["count"] == 0
    assert len({*ids(views.search("19", 0)), *ids(views.search("19", PAGE))}) == 2 * PAGE
    for register, id in (("a", "wrecked"), ("b", "unlike")):
        (other,) = views.record(register, id)["others"]
        weights = [explain(out, id, each["id"]).weight for each in other["candidates"]]
        assert [each["weight"] for each in other["candidates"]] == pytest.approx(weights)
        assert {id, *(each["id"] for each in other["candidates"])} >= {"wrecked", "unlike"}


def test_a_port_in_use_is_refused(out, popsize):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = popsize("browse", out, "--port", taken.getsockname()[1])
    assert done.status == 2 and "cannot use port" in done.err


@pytest.fixture
def page():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page()
        browser.close()


@pytest.fixture
def server(out):
    command = [sys.executable, "-m", "pipelines", "browse", str(out)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        yield process
        process.kill()


def test_browsing_in_chromium(page, server, out, contents):
    before, requests, faults = contents(out), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))

    def settled(selector):
        page.wait_for_selector('body[aria-busy="false"]')
        return page.inner_text(selector)

    def enter(box, text, selector="#decision"):
        page.fill(box, text)
        page.press(box, "Enter")
        return settled(selector)

    page.goto(address := server.stdout.readline().strip())
    assert "probability under 0.95" in settled("#meaning")
    page.click("text=All links")
    page.click("#more")
    assert settled("#items") and page.locator(".item").count() == 2 * PAGE

    assert enter("#search", "quirine") == explain(out, "=plain", "b:odd").decision
    assert "<img src=x>" in page.inner_text("#waterfall") and page.locator("img").count() == 0
    assert "b:b:odd" in page.inner_text("#rows")

    assert "are linked" in enter("#search", "kowalczyk")
    assert "Featherstone (row bride-2)" in page.inner_text("#waterfall")
    assert page.locator("#rows button").all_inner_texts() == ["a:bride-1", "a:bride-2", "b:wife"]

    enter("#search", "wrecked")
    expected = explain(out, "wrecked", "unlike")
    assert enter("#other", "unlike") == expected.decision
    first, second, *_, total = (bar.bounding_box() for bar in page.locator(".bar").all())
    up, down = (entry["weight"] for entry in expected.fields[:2])
    assert first["x"] + first["width"] == pytest.approx(second["x"] + second["width"], abs=1)
    for box, weight in ((second, down), (total, expected.weight)):
        assert box["width"] == pytest.approx(first["width"] * abs(weight) / up, abs=1)
    assert "there is no id 'nobody'" in enter("#other", "nobody", "#error")

    enter("#search", "wanted")
    page.locator("#candidates tr.choice").nth(1).press("Enter")
    assert "b:wanted is linked to a:copy" in settled("#decision") and "linked" in page.inner_text("#rivals")
    page.click("#rivals button")
    assert settled("#record-title").startswith("Record a:copy")

    routes = {"", "browse.css", "browse.js", "overview", "list", "search", "record", "pair"}
    assert {url.removeprefix(address) for url in requests} == routes and page.url == address
    server.kill()
    server.wait()
    assert "The server has stopped" in enter("#search", "ysolde", "#error")
    assert not faults and contents(out) == before
