"""Names, the roll call, alerts and use on the live page, in a real Chromium."""

import csv

import pytest
from playwright.sync_api import expect

from tests.web.server.servers import Server
from tests.web.tools import AWAY, GONE, HOME, NOTE, UNSEEN, replayed_tools

pytestmark = pytest.mark.browser
EARLY = "2025-01-06T15:00:40"  # in the site's zone, before anything leaves


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    with Server(replayed_tools(tmp_path_factory)) as server:
        yield server


def names(page):
    return page.locator("#panel .row b")


def downloaded(page, link):
    with page.expect_download() as download:
        page.locator("#panel").get_by_role("link", name=link, exact=True).click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_roll_call_now_and_at_the_time_shown(opened, tools):
    page = opened(tools, "#tab=missing")
    expect(names(page)).to_have_text([GONE, UNSEEN, AWAY])
    expect(page.locator("#panel h3")).to_have_text(["Departed: 1", "Never seen: 1", "Away from home: 1"])
    expect(page.locator("#panel h2")).to_have_text("3 of 4 assets missing")
    expect(page.locator("#panel .row").first).to_contain_text("by the door south")
    page.select_option("#kind", "gauge")
    expect(names(page)).to_have_text([UNSEEN, AWAY])
    page.select_option("#kind", "")
    page.fill("#moment", EARLY)
    expect(page.locator("#clock")).to_have_text("6 Jan 2025, 15:00:40")
    expect(names(page)).to_have_text([UNSEEN, AWAY])
    assert [row["name"] for row in downloaded(page, "CSV")] == [UNSEEN, f"'{AWAY}"]


def test_a_time_before_the_history_shows_no_answers(opened, tools):
    page = opened(tools, "#tab=missing")
    page.fill("#moment", "2025-01-05T15:00")
    expect(page.locator("#banner")).to_have_text(
        "There is no answer for 5 Jan 2025, 15:00:00. The kept history begins at 6 Jan 2025, 15:00:00."
    )
    expect(page.locator("#panel")).to_be_hidden()
    expect(page.locator("#map")).to_be_hidden()
    page.click("#latest")
    expect(page.locator("#banner")).to_be_hidden()
    expect(names(page).first).to_be_visible()


def test_search_finds_by_name_kind_tag_and_further_column(opened, tools):
    page = opened(tools)
    expect(names(page)).to_have_text([AWAY, "asset-4", HOME])
    for text, found in {"GAUGE": [AWAY, UNSEEN], "מפתח": [HOME], "spar": [GONE], "onerror": [GONE]}.items():
        page.fill("#search", text)
        expect(names(page)).to_have_text([*found, f"Look up “{text}”"])
    for name in (GONE, AWAY, HOME, UNSEEN):
        page.fill("#search", name)
        page.press("#search", "Enter")
        expect(page.locator("#panel h2")).to_have_text(name)
    expect(page.locator("#panel .caution")).to_have_text("No reader has heard it.")
    page.get_by_role("button", name="Zones").click()
    assert sorted(page.locator(".chip").all_inner_texts()) == sorted([AWAY, "asset-4", HOME])
    page.get_by_role("link", name="Changes").click()
    expect(names(page).first).to_have_text(GONE)


def test_an_assets_panel_has_its_entry_its_alert_and_its_stays(opened, tools):
    page, answer = opened(tools, "#tag=spare"), tools.tag(GONE)
    expect(page.locator("#panel h2")).to_have_text(GONE)
    facts = dict(zip(*(page.locator(f"#panel {part}").all_inner_texts() for part in ("dt", "dd")), strict=True))
    wanted = {"By the door": "south", "Kind": "wrench", "Home": answer["home"], "Tags": "asset-1\nspare"}
    assert facts.items() >= (wanted | {"<b>Note": NOTE}).items()
    expect(page.locator(".alarm b")).to_have_text(["Carried out"])
    sums = tools.get("/api/stays?tag=spare&summary=locations")
    expect(page.locator(".sum > span")).to_have_text([row["location"] for row in sums])
    expect(page.locator(".sum").first).to_contain_text(f"{sums[0]['seconds']:.0f} s")
    assert [row["start"] for row in downloaded(page, "CSV of its stays")] == [
        row["start"] for row in tools.get("/api/stays?tag=spare")
    ]
    assert page.locator("img, #panel script").count() == 0
    page.fill("#moment", EARLY)
    expect(page.locator(".where span")).to_have_text(answer["home"])
    expect(page.locator(".alarm")).to_have_count(0)


def test_the_open_alerts_are_those_of_the_time_shown(opened, tools):
    page, alerts = opened(tools, "#tab=alerts"), tools.get("/api/alerts")
    assert {each["alert"]: each["name"] for each in alerts} == {"Carried out": GONE, "Gauge not returned": AWAY}
    expect(page.locator(".alarm div > small")).to_have_text([each["message"] for each in reversed(alerts)])
    expect(page.locator("nav .bad")).to_have_text("2")
    page.fill("#moment", EARLY)
    expect(page.locator("#panel")).to_contain_text("No alert is open.")


def test_use_is_sorted_and_downloaded(opened, tools):
    page = opened(tools, "#tab=use")
    expect(names(page)).to_have_text([AWAY, GONE, HOME, "asset-4"])
    page.select_option("#order", "least")
    expect(names(page)).to_have_text([HOME, GONE, AWAY, "asset-4"])
    page.fill("#moment", EARLY)
    expect(page.locator("#panel")).to_contain_text("to 15:00:40")
    shares = {row["tag"]: row["share"] and round(float(row["share"])) for row in downloaded(page, "Use")}
    assert shares == {"asset-1": 0, "asset-2": 1, "asset-3": 0, "asset-4": ""}
    assert all(float(row["seconds"]) <= 40 for row in downloaded(page, "Time by location"))


@pytest.mark.parametrize("part", ["#tab=missing", "#tab=use", "#tab=alerts"])
def test_the_lists_get_most_of_a_phones_screen(opened, tools, part):
    page = opened(tools, part)
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#panel .row").first).to_be_visible()
    expect(page.locator("#moment")).to_be_in_viewport(ratio=1)
    assert page.locator("#panel").bounding_box()["height"] > 400
    assert page.locator("#panel").evaluate("panel => panel.scrollWidth <= panel.clientWidth")


def test_a_typed_time_is_the_sites_through_a_change_of_clocks(opened, tools):
    convert = """async (texts) => {
        const { fromField, useZone } = await import("./words.js");
        useZone("Europe/Berlin");
        return texts.map((text) => new Date(fromField(text)).toISOString().slice(11, 16));
    }"""
    texts = ["2026-03-29T01:30", "2026-03-29T03:30", "2026-10-25T01:30", "2026-10-25T03:30"]
    assert opened(tools).evaluate(convert, texts) == ["00:30", "01:30", "23:30", "02:30"]
