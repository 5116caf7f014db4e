"""The report, in a real Chromium that can reach no network."""

import json

import pytest
from playwright.sync_api import expect

from rackloc.formats.files.writing import write_log
from rackloc.model.simulator import Simulation
from rackloc.web.report import page as report
from tests.locator.answers import plant
from tests.locator.answers.plant import MARKUP, TROLLEY, as_live, copied, rackloc, replayed
from tests.web.tools import AWAY, GONE, HOME, UNSEEN, replayed_tools

pytestmark = pytest.mark.browser
ALARMS = {
    "cached_levels": "Reader asset-2 repeats the last level",
    "duplicate_tag": f"Two tags seem to have the id asset-2 ({AWAY}) in rack hall",
    "of_a_later_release": "of_a_later_release: asset-2",
}


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a folder's report. Every page must load nothing else, and log no error."""
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    path = tmp_path / "page.html"

    def open_report(folder, *options):
        assert rackloc("report", folder, "--out", path, *options) == f"{path}\n"
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert (set(requests), errors) == ({path.as_uri()}, [])


def cells(page, rows):
    return [[text.strip() for text in row.locator("th, td").all_inner_texts()] for row in page.locator(rows).all()]


def test_the_plant_at_a_glance(opened, tmp_path_factory):
    page = opened(replayed(tmp_path_factory))
    assert [row[:3] for row in cells(page, "#places tbody tr")] == [
        [TROLLEY, "press", "hall"],
        [f"cart {MARKUP}", MARKUP, "hall"],
        ["drill", "dock", "hall"],
    ]
    expect(page.locator("#alarms li")).to_contain_text(["Antenna 3 is silent in rack annex"])
    assert [row[:2] for row in cells(page, "#racks tbody tr")] == [["annex", "1"], ["hall", "0"]]
    assert [row[:2] for row in cells(page, "#rack-0 .antennas tbody tr")][1:] == [["2", "working"], ["3", "silent"]]
    assert [row[:2] for row in cells(page, "#rejected tbody tr")] == [["bad time", "1"], ["impossible rssi", "1"]]
    assert page.locator("img, .flag").count() == 0


def test_names_the_roll_call_and_alerts(opened, tmp_path_factory):
    page = opened(replayed_tools(tmp_path_factory))
    assert [(row[0], row[1], row[3]) for row in cells(page, "#missing tbody tr")] == [
        (GONE, "departed", "south"),
        (UNSEEN, "never seen", ""),
        (AWAY, "away", ""),
    ]
    assert sorted(row[1:3] for row in cells(page, "#alerts tbody tr")) == [
        ["Carried out", GONE],
        ["Gauge not returned", AWAY],
    ]
    assert [row[0] for row in cells(page, "#places tbody tr")] == [AWAY, "asset-4", HOME]
    expect(page.locator("#timelines bdi")).to_have_text([GONE, AWAY, "asset-4", HOME])
    assert page.locator("img, main script").count() == 0


@pytest.mark.parametrize(("kind", "words"), ALARMS.items())
def test_an_alarm_is_put_into_words(opened, tmp_path_factory, monkeypatch, kind, words):
    alarm = {"rack": "hall", "kind": kind, "subject": "asset-2", "since": "2025-01-06T06:00:00Z"}
    monkeypatch.setattr(report.Answers, "alarms", lambda self: [alarm])
    expect(opened(replayed_tools(tmp_path_factory)).locator("#alarms li").last).to_contain_text(words)


def test_a_rack_in_detail(opened, tmp_path_factory):
    page = opened(replayed(tmp_path_factory))
    rack = page.locator("#rack-1")
    expect(rack.locator(".memberships")).to_be_hidden()
    page.get_by_role("link", name="hall").click()
    bar = page.locator(".line", has_text=TROLLEY).locator(".bar")
    whole, pressed = bar.bounding_box(), bar.locator("i", has_text="press").bounding_box()
    assert pressed["width"] / whole["width"] == pytest.approx(0.48, abs=0.03)
    assert pressed["x"] + pressed["width"] == pytest.approx(whole["x"] + whole["width"], abs=1)
    for line in ("references", "assets", "rules"):
        assert rack.locator(f".plot .{line}").bounding_box()["width"] > 300
    expect(rack.locator(".confusion .hit.deep")).to_have_count(6)
    assert rack.locator(".memberships svg").count() >= 9
    assert rack.locator(".memberships path").first.bounding_box()["height"] > 10


def test_it_fits_a_phone(opened, tmp_path_factory):
    page = opened(replayed(tmp_path_factory), "--rack", "hall")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_live_job_shows_the_present_and_says_what_is_left_out(opened, tmp_path_factory):
    page = opened(as_live(tmp_path_factory))
    expect(page.locator("#places tbody tr")).to_have_count(3)
    expect(page.locator("#rack-0")).to_contain_text("A snapshot holds only the present")
    expect(page.locator("#rack-0 .memberships")).to_be_visible()
    assert page.locator(".plot").count() == 0


def test_a_large_simulated_site_is_cut_and_says_so(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_ROWS", 15)
    monkeypatch.setattr(report, "MOST_TIMELINES", 6)
    write_log(Simulation(observations=4000, racks=20, assets=3).tables(), tmp_path / "log.parquet")
    rackloc("replay", tmp_path / "log.parquet", "--out", tmp_path / "out")
    summary = tmp_path / "out/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"simulated": True}))
    page = opened(tmp_path / "out")
    expect(page.locator(".flag")).to_have_text("Simulated data")
    expect(page.locator(".rack")).to_have_count(6)
    expect(page.locator(".cut")).to_contain_text(["the first 15 of", "6 busiest", "15 of 20 racks", "6 of 20 racks"])
    first, *_ = cells(page, "#places tbody tr")
    page.get_by_label("Find a tag").fill(f"{first[0].upper()} {first[1]}")
    assert cells(page, "#places tbody tr:visible") == [first]
    expect(page.locator("#now output")).to_have_text("1 of 15")


def test_a_log_with_no_reference_tag_says_why_nothing_is_located(opened, tmp_path):
    (tmp_path / "log.csv").write_text("time,reader,antenna,tag,rssi\n2024-01-01T00:00:00Z,hall,1,saw,-50\n")
    rackloc("replay", tmp_path / "log.csv", "--out", tmp_path / "out")
    page = opened(tmp_path / "out")
    expect(page.locator("#alarms")).to_contain_text("No reference tag was heard")
    assert cells(page, "#places tbody tr")[0][:2] == ["saw", "unknown"]


def test_a_continued_replay_shows_what_it_took_over(opened, tmp_path, tmp_path_factory):
    log = tmp_path / "later.csv"
    plant.write_log(log, 300, 320)
    log.write_text("".join(line for line in log.read_text().splitlines(True) if "annex" not in line))
    rackloc("replay", log, "--out", tmp_path / "out", "--models", replayed(tmp_path_factory))
    page = opened(tmp_path / "out")
    expect(page.locator("#rack-0")).to_contain_text("no observation in this run")
    expect(page.locator("#timelines .line", has_text=TROLLEY).locator("i")).to_have_text(["press"])


def test_the_page_goes_into_the_folder_by_default(tmp_path_factory):
    folder = copied(tmp_path_factory)
    before = json.loads((folder / "summary.json").read_text())
    assert report.write_report(folder) == folder / "report.html"
    assert f"of {before['records']:,}" in (folder / "report.html").read_text()
    assert "does not exist" in rackloc("report", folder, "--out", folder / "nowhere/page.html", code=2)
