"""The live page, in a real Chromium."""

import json

import pytest
from playwright.sync_api import expect

from rackloc.model.simulator.drawing import write_site
from tests.locator.answers.plant import MARKUP, TROLLEY, copied, rackloc, write_log
from tests.web.server.servers import HALL, Server, eventually

pytestmark = pytest.mark.browser


def zone(page, name):
    return page.locator(".zone").filter(has=page.get_by_text(name, exact=True))


def test_with_no_coordinates_there_are_zones_and_text_stays_text(opened, plant):
    page = opened(plant)
    expect(zone(page, MARKUP).locator(".chip")).to_have_text([f"cart {MARKUP}"])
    expect(page.locator("#map")).to_be_hidden()
    zone(page, MARKUP).locator(".chip").click()
    expect(page.locator(".where")).to_contain_text(MARKUP)
    page.locator(".where").click()
    expect(page.locator("#panel h2")).to_have_text(MARKUP)
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".alarm")).to_contain_text("Antenna 3 is silent")
    page.get_by_role("link", name="Changes").click()
    expect(page.locator("#panel")).to_contain_text("Departed from press")
    assert page.locator("img").count() == 0


def test_a_zone_grows_with_its_assets_in_a_small_window(opened, plant):
    page = opened(plant)
    page.set_viewport_size({"width": 360, "height": 400})
    expect(page.locator(".chip")).to_have_count(3)
    page.locator(".chips").first.evaluate("chips => (chips.style.height = '300px')")
    assert page.locator(".zone").first.bounding_box()["height"] > 300


def test_search_finds_part_of_a_tag_and_a_departed_one(opened, plant):
    page = opened(plant)
    expect(page.locator("#panel .row")).to_have_count(3)
    page.fill("#search", "162e")
    page.press("#search", "Enter")
    expect(page.locator("#panel h2")).to_have_text(TROLLEY)
    expect(page.locator(".where")).to_contain_text(f"{plant.tag(TROLLEY)['confidence']:.0%} confidence")
    expect(page.locator("#panel .row > div")).to_have_text(["dock → press", "Arrived at dock"])
    for text, words in (("pallet", "Departed from press"), ("saw", "never located")):
        page.fill("#search", text)
        page.press("#search", "Enter")
        expect(page.locator("#panel")).to_contain_text(words)


def test_a_replay_plays_back_in_local_time(opened, plant):
    page = opened(plant)
    expect(page.locator("#clock")).to_have_text("31 Dec 2023, 19:04:59")  # the site names no zone, so the viewer's
    page.locator("#time").fill(str(1_704_067_260))
    expect(zone(page, "press").locator(".chip")).to_have_text(["pallet"])
    expect(page.locator("#state")).to_have_text("Playback")
    page.select_option("#speed", "600")
    page.click("#play")
    expect(page.locator("#state")).to_have_text("Replay")
    expect(zone(page, "press").locator(".chip")).to_have_text([TROLLEY])


@pytest.mark.parametrize("size", [(1280, 800), (360, 740)], ids=["desktop", "phone"])
def test_an_asset_is_drawn_where_the_plan_puts_it(size, opened, tmp_path_factory, tmp_path, hall):
    """Here x runs up the picture and y to the right, from its lower left corner, at half a pixel to the centimetre."""
    site = write_site(HALL, tmp_path).read_text()
    (tmp_path / "p.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="600" height="1200"/>')
    plan = '[plan]\npicture = "p.svg"\norigin = [0, 1200]\nscale = 0.02\nx = "up"\ny = "right"\nfloor = "2"\n'
    (tmp_path / "site.toml").write_text(plan + site[site.index("[[references]]") :])
    with Server(hall.command[4], "--site", tmp_path / "site.toml") as server:
        page, answer = opened(server), server.tag("asset-2")
        page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        expect(page.locator("#clock")).to_contain_text("6 Jan 2025, 15:01:29")  # in the site's zone

        def picked():
            page.select_option("#floors", "2")  # a click that comes before it is drawn goes back to the first floor
            box = page.locator("#map").bounding_box()  # which changes until the page is laid out at its new size
            k = min((box["width"] - 16) / 624, (box["height"] - 16) / 1224)
            spot = {
                "x": box["width"] / 2 + (answer["y"] * 50 - 300) * k,
                "y": box["height"] / 2 + (600 - answer["x"] * 50) * k,
            }
            page.locator("#map").click(position=spot)
            return page.url.endswith("#tag=asset-2")

        eventually(picked)
        expect(page.locator("#panel dl")).to_contain_text("m, 9 times in 10")
        expect(page.locator("#note")).to_be_hidden()
        assert page.evaluate("document.documentElement.scrollWidth") == size[0]


def test_a_plan_that_does_not_fit_the_reference_tags_is_pointed_out(opened, hall, tmp_path):
    site = write_site(HALL, tmp_path)
    site.write_text(site.read_text().replace("[[plan]]", '[[plan]]\ny = "up"'))
    with Server(hall.command[4], "--site", site) as server:
        expect(opened(server).locator("#note")).to_contain_text("The picture leaves out 32 reference tags")


def test_an_open_page_takes_up_a_replay_that_is_overwritten(opened, tmp_path_factory, tmp_path):
    folder = copied(tmp_path_factory)
    with Server(folder) as server:
        page = opened(server)
        expect(zone(page, "press").locator(".chip")).to_have_text([TROLLEY])
        rackloc("replay", write_log(tmp_path / "early.csv", last=90), "--out", folder, "--overwrite")
        expect(zone(page, "press").locator(".chip")).to_have_text(["pallet"])
        assert server.get("/api/tags") == json.loads(rackloc("where", folder, "--json"))


def test_why_is_fetched_when_opened_and_marks_the_deciding_antenna(opened, plant):
    page, asked = opened(plant), []
    page.set_viewport_size({"width": 360, "height": 740})
    page.on("request", lambda request: "/why?" in request.url and asked.append(request.url))
    zone(page, MARKUP).locator(".chip").click()
    expect(page.locator("#why")).to_have_attribute("aria-expanded", "false")
    assert asked == []
    page.press("#why", "Enter")
    (deciding,) = (row for row in plant.tag(f"cart {MARKUP}", "/why") if row["decided"])
    expect(page.locator(".reason")).to_have_count(3)
    expect(page.locator(".decided b")).to_have_text(f"Antenna {deciding['antenna']} of hall")
    expect(page.locator(".decided dl")).to_contain_text(f"{MARKUP} expects")
    expect(page.locator("#why")).to_be_focused()
    assert (len(asked), page.locator("img").count()) == (1, 0)
    assert page.locator("#panel").evaluate("panel => panel.scrollWidth <= panel.clientWidth")
    page.locator("#time").fill(str(1_704_067_260))
    expect(page.locator(".why")).to_contain_text("you are looking at an earlier time")
    expect(page.locator(".reason")).to_have_count(0)


def test_why_says_when_it_has_failed_or_has_nothing_to_explain(opened, plant):
    page = opened(plant, "#tag=pallet")
    page.route(lambda url: "/why?" in url, lambda route: route.fulfill(status=503, json={"error": "not now"}), times=1)
    page.click("#why")
    expect(page.locator(".why .caution")).to_contain_text("not now")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator(".why p")).to_have_text("There is nothing to explain: no rack hears it any more.")
