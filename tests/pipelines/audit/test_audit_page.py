"""The review page: its server through Flask's test client, and the whole in Chromium."""

import json
import shutil
import socket
import subprocess
import sys

import polars as pl
import pytest

from pipelines import audit, link_study
from pipelines.audit.desk import Desk
from pipelines.audit.records import Records
from pipelines.audit.server import create_app
from pipelines.results.folder import load_run

OWN = "http://127.0.0.1:8000"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def ask(study):
    client = create_app(Desk(load_run(study.out)), "secret", 8000).test_client()

    def call(path, content=None, *, token="secret", **headers):
        method, origin = ("GET", {}) if content is None else ("POST", {"Origin": OWN})
        headers = {name: value for name, value in (origin | headers).items() if value}
        return client.open(f"/{token}/{path}", OWN, method=method, json=content, headers=headers)

    return call


def test_only_the_token_the_own_host_and_the_own_origin_get_in(study, ask):
    answer = {"number": 1, "answer": "no partner", "note": ""}
    refused = [
        ask(path, token=token) for path in ("", "record/1", "review.js") for token in ("", "secre", "é")
    ]
    refused += [ask("record/1", Host=host) for host in ("elsewhere.invalid:8000", "127.0.0.1:8001")]
    refused += [ask("answer", answer, Origin=origin) for origin in (None, "null", "http://elsewhere.invalid")]
    refused += [ask("record/1", Origin="http://127.0.0.1:8001")]
    assert {response.status_code for response in refused} == {403}
    assert not (study.out / "audit" / "answers.json").exists()
    assert ask("record/1", Host="localhost:8000").status_code == ask("answer", answer).status_code == 200
    headers = ask("").headers
    assert (
        "default-src 'none'" in headers["Content-Security-Policy"] and headers["Cache-Control"] == "no-store"
    )


def test_the_page_is_told_no_score_and_no_link(ask):
    shown = ask("record/1").json
    assert all(set(candidate) == {"id", "lines", "hidden"} for candidate in shown["candidates"])
    assert not any(word in json.dumps(shown) for word in ("probab", "weight", "link", "score"))
    equal = [sum(candidate["lines"][0]["agrees"]) for candidate in shown["candidates"]]
    assert equal == sorted(equal, reverse=True)


def test_malformed_answers_are_refused(study, ask):
    for content in [
        [],
        {"number": 0, "answer": "no partner", "note": ""},
        {"number": "1", "answer": "no partner", "note": ""},
        {"number": 1, "answer": ["no partner"], "note": ""},
        {"number": 1, "answer": "same person", "note": ""},
        {"number": 1, "answer": "same person", "match_id": "nobody", "note": ""},
        {"number": 1, "answer": "no partner", "match_id": "00001", "note": ""},
        {"number": 1, "answer": "no partner", "note": "x" * 2001},
    ]:
        response = ask("answer", content)
        assert response.status_code == 400 and response.json["error"], content
    assert not (study.out / "audit" / "answers.json").exists()


def test_the_page_and_a_file_share_their_answers(study, ask):
    truth = study.truth()
    place = truth["match_id"].is_not_null().arg_true()[0]
    audit.apply(study.out, truth[place])
    assert ask(f"record/{place + 1}").json["match_id"] == truth["match_id"][place]
    twice = ask(
        "answer", {"number": 60, "answer": "same person", "match_id": truth["match_id"][place], "note": ""}
    )
    assert f"already the partner of record {place + 1}" in twice.json["error"]
    assert ask("answer", {"number": place + 1, "note": "sure"}).json["progress"][place] == "same person"


def test_search_and_differences(study):
    toml = study.folder / "study.toml"
    first = {"given_name": "Zoë", "family_name": "O'Hallorann", "birth_date": "1965-01-13", "postcode": "X1"}
    other = first | {
        "given_name": "ZOE",
        "family_name": "O'Hallaran",
        "birth_date": "1965-01-18",
        "postcode": None,
    }
    for name, cells in (("b", first), ("a", other)):
        rows = study.register(name).to_dicts()
        pl.DataFrame([rows[0] | cells, *rows[1:]]).write_csv(study.folder / f"{name}.csv")
    link_study(toml, out=study.out)
    records = Records(load_run(study.out), "b", "a")
    assert records.search(0, "ohallaran zoé 1965-01") == records.search(0, "00000") == ([0], 1)
    assert records.search(0, "ohallarna") == ([0], 0)
    assert records.search(0, "(.*[") == records.search(0, "qqqqqq") == ([], 0)
    given, family, date, postcode = records.compared(0, 0).lines[0].cells
    assert (given, postcode) == ([("ZOE", False)], [("", False)])
    assert family[:2] == [("O'Hall", False), ("a", True)]
    assert date == [("1965-01-1", False), ("8", True)]


def test_a_port_in_use_is_refused(study, popsize):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot use port {port}" in popsize("audit", "review", study.out, "--port", port, status=2)


@pytest.fixture
def serve(study):
    servers = []

    def start(*options):
        command = [sys.executable, "-m", "pipelines", "audit", "review", str(study.out), *options]
        servers.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return servers[-1], servers[-1].stdout.readline().strip()

    yield start
    for server in servers:
        server.kill()
        server.communicate()


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page()
        browser.close()


def test_a_review_by_keyboard_survives_a_kill(study, serve, page):
    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)
            page.wait_for_selector('body[aria-busy="false"]')

    def visit(address):
        page.goto(address)
        page.wait_for_selector('body[aria-busy="false"]')

    server, address = serve()
    assert address.startswith("http://127.0.0.1:")
    visit(address)
    assert "<img src=x" in page.inner_text("#record") and page.locator("img").count() == 0
    assert page.locator(".candidate mark").count() > 0
    press("Enter")
    assert "First choose a candidate" in page.inner_text("#error")
    second = page.locator(".candidate td.id").nth(1).inner_text()
    press("1", "ArrowDown", "Enter", "n", "t")
    page.keyboard.type("no clue <b>")  # its letters are not taken for answers
    press("Enter", "c", "/")
    page.keyboard.type("00123")
    press("Enter", "1", "Enter", "n", "b", "x", "b")
    assert page.inner_text("#title") == "Record 4 of 60" and "00123" in page.inner_text(".chosen")
    assert page.inner_text("#tally") == "4 answered (1 cannot tell), 56 to go"
    assert all(url.startswith(address) for url in requests)

    server.kill()
    server.wait()
    press("n")
    assert "Not saved" in page.inner_text("#error") and page.inner_text("#title") == "Record 4 of 60"
    latest = {each["id"]: (each["answer"], each["match_id"], each["note"]) for each in study.stored()}
    assert list(latest) == study.truth()["id"].head(5).to_list()
    assert list(latest.values()) == [
        ("same person", second, ""),
        ("no partner", None, ""),
        ("cannot tell", None, "no clue <b>"),
        ("same person", "00123", ""),
        ("unanswered", None, ""),
    ]

    rest = study.truth().slice(5).filter(~pl.col("match_id").is_in([second, "00123"]).fill_null(False))
    audit.apply(study.out, rest)
    _, again = serve()
    assert again.split("/")[3] != address.split("/")[3]
    visit(again)
    assert page.inner_text("#title") == "Record 5 of 60"
    for _ in range(55 - rest.height + 1):
        page.click("#alone")
        page.wait_for_selector('body[aria-busy="false"]')
    assert page.inner_text("#end-title") == "All records are answered"
    assert audit.apply(study.out).summary["pairs"][0]["audit"]["decided"] == 59
    assert page.title() == "Clerical review" and not faults


def test_a_dispute_is_settled_on_the_page(study, serve, page):
    slip = study.slip(1)
    audit.recheck(study.out, size=0)
    audit.apply(study.out, slip.with_columns(review=pl.lit("second"), note=pl.lit("<i>twins?</i>")))
    page.goto(serve("--settle")[1])
    page.wait_for_selector('body[aria-busy="false"]')
    said = page.inner_text("#earlier")
    assert page.inner_text("#title") == "Dispute 1 of 1"
    assert all(text in said for text in ("First review: no partner", slip["match_id"][0], "<i>twins?</i>"))
    for key in (page.inner_text("#earlier kbd"), "Enter"):
        page.keyboard.press(key)
        page.wait_for_selector('body[aria-busy="false"]')
    assert (study.stored()[-1]["review"], study.stored()[-1]["match_id"]) == ("settled", slip["match_id"][0])
