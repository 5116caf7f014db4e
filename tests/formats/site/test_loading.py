import json
import re
from pathlib import Path

import pytest

from rackloc.formats.site.loading import load_site
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import ALWAYS, Site
from rackloc.schemas.values.times import since_epoch
from tests.formats.files.test_binary import FOREIGN
from tests.formats.logs import EPC, EPC_BASE64, NOON, site

EXAMPLE = Path(__file__).parents[3] / "docs" / "site.example.toml"
MANUAL = [*sorted(EXAMPLE.parent.glob("guide/0[2-5]-*.md")), EXAMPLE.parent / "reference" / "inputs.md"]
TOML_EXAMPLES = [text for page in MANUAL for text in re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.S)]
AT_NOON = since_epoch(NOON)


def test_the_shipped_example():
    example = load_site(str(EXAMPLE))
    assert [example.rack_of(*pair) for pair in [("store-west", "9"), ("dock", "3"), ("dock", "5")]] == [
        "tool-store",
        "dock-out",
        "dock",
    ]
    moved = example.reference_history()["3034F8B20001000000000002"]
    assert moved == [(ALWAYS, "shelf-2"), (1_772_427_600_000_000, "shelf-3"), (1_780_286_400_000_000, None)]
    assert "gate-ref" in example.reference_history("dock-in").keys() - example.reference_history("dock-out").keys()
    assert Site.model_validate_json(example.model_dump_json()) == example


def test_everything_has_a_default(save):
    assert load_site(None) == load_site(save("site.toml", "")) == Site()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_example_as_people_save_it(save, encoding, line_end):
    saved = EXAMPLE.read_text("utf-8").replace("\n", line_end).encode(encoding)
    assert load_site(save("site.toml", saved)) == load_site(str(EXAMPLE))


def test_no_break_spaces_from_a_web_page(save):
    assert load_site(save("site.toml", "\xa0window\xa0=\xa02\n")).window == 2


def test_a_site_file_in_the_code_page_that_it_names(save):
    path = save("site.toml", '[input]\nencoding = "cp1251"\n[references]\nref1 = "Склад"'.encode("cp1251"))
    listed = save("list.csv", "tag,location\nref2,Цех".encode("cp1251"))
    assert load_site(path, listed).reference_history() == {"ref1": [(ALWAYS, "Склад")], "ref2": [(ALWAYS, "Цех")]}


def test_the_profile_argument_replaces_the_files(save):
    assert load_site(save("site.toml", '[model]\nprofile = "default"'), profile="paper").model.profile == "paper"
    with pytest.raises(InputError, match="no profile 'fast'"):
        load_site(None, profile="fast")


def test_a_schema_file_is_carried_in_the_site(save):
    save("sighting.avsc", json.dumps(FOREIGN))
    loaded = load_site(save("site.toml", '[input.schemas]\n3 = "sighting.avsc"'))
    assert json.loads(loaded.input.schemas[3]) == FOREIGN


def test_a_tag_that_moves_to_another_rack_stops_teaching_the_first():
    moved = site(
        references=[
            {"tag": "ref1", "location": "a", "rack": "north"},
            {"tag": "ref1", "location": "b", "rack": "south", "since": NOON},
        ]
    )
    assert moved.reference_history("north") == {"ref1": [(ALWAYS, "a"), (AT_NOON, None)]}
    assert moved.reference_history("south") == {"ref1": [(ALWAYS, None), (AT_NOON, "b")]}
    assert moved.reference_history("west") == {}
    assert moved.model_copy(update={"references": ()}).reference_history() == {}


SITE_FAULTS = {
    "syntax": ("\n[input]\nreader = dock\n", "site.toml:3: not valid TOML.*text needs quotes"),
    "curly quotes": ("[input]\nreader = \u201cdock\u201d\n", "site.toml:2: .*straight quotes"),
    "decimal comma": ("window = 1,5\n", "site.toml:1: .*with a point"),
    "misspelt": ("\nwindwo = 2\n", "site.toml:2: windwo: .*did you mean window"),
    "misplaced": ("[limits]\nreorder_delay = 2\n", "site.toml:2: .*above the first"),
    "misspelt in a section": ("[input.columns]\ntagg = 'a'\n", "site.toml:2: input.columns.tagg: .*did you mean tag"),
    "out of range": ("window = 0\n", "site.toml:1: window: it should be greater"),
    "a boolean for a number": ("window = true\n", "site.toml:1: window: "),
    "model setting": ("[model]\nprofile = 'paper'\nzzz = 1\n", "site.toml:3: model.zzz: there is no such setting"),
    "profile": ("[model]\nprofile = 'fast'\n", "site.toml:2: model.profile: use one of default, paper"),
    "zone": ("[input]\ntime_zone = 'Mars/Base'\n", "site.toml:2: .*not a time zone"),
    "encoding": ("[input]\nencoding = 'hex'\n", "site.toml:2: .*not an encoding"),
    "schema": ("[input.schemas]\n4 = 'reads'\n", "site.toml:1: .*id 4 must be"),
    "schema file": ("[input.schemas]\n4 = 'gone.avsc'\n", "site.toml:2: gone.avsc: No such file"),
    "empty rack": ("\n[racks.a]\n", "site.toml:2: racks.a: a rack needs"),
    "shared reader": (
        "[racks.a]\nreaders = ['x']\n[racks.'b c']\nreaders = ['x']\n",
        "site.toml:4: .*also in rack 'a'",
    ),
    "two places": (f"[references]\n{EPC} = 'a'\n{EPC_BASE64} = 'b'\n", "site.toml:3: .*at both 'a' and 'b'"),
    "no location": (
        "[[references]]\ntag = 'a'\nlocation = 1\n[[references]]\ntag = 'b'\n",
        "site.toml:4: .*no location",
    ),
    "bad since": ("[[references]]\ntag = 'a'\nsince = '01/02/2025'\n", "site.toml:3: .*input.day_first"),
}


@pytest.mark.parametrize("fault", SITE_FAULTS)
def test_a_fault_in_the_site_file_is_named_with_its_line(save, fault):
    text, words = SITE_FAULTS[fault]
    with pytest.raises(InputError, match=words):
        load_site(save("site.toml", text))


LIST = f"tag,location\n{EPC},Süd 1\n007,bay\n"
LISTS = {
    "plain": LIST,
    "excel's unicode text": LIST.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "german excel": ("Referenzen;\n;\n" + LIST.replace(",", ";")).encode("cp1252"),
    "other names": f"Note,Zone,EPC\nnew,Süd 1,{EPC_BASE64}\n,bay,007\n",
    "a wrapped cell": LIST.replace("Süd 1", '"Süd\n1"'),
    "repeats and comments": LIST + f"\n# spare,tags\n#old\nb'{EPC.lower()}',Süd 1\n",
    "optional columns left off": LIST.replace("location", "location,since,rack"),
}


@pytest.mark.parametrize("form", LISTS)
def test_reference_lists_as_people_save_them(save, form):
    history = load_site(None, save("list.csv", LISTS[form])).reference_history()
    assert history == {EPC: [(ALWAYS, "Süd 1")], "007": [(ALWAYS, "bay")]}


def test_a_list_adds_moves_to_the_site_file_in_its_zone(save):
    path = save("site.toml", "input.time_zone = 'Europe/Berlin'\n[references]\nref1 = 'a'\n")
    listed = save("list.csv", "tag,location,since\nref1,b,14.03.2025 13:00\n")
    assert load_site(path, listed).reference_history() == {"ref1": [(ALWAYS, "a"), (AT_NOON, "b")]}


LIST_FAULTS = {
    "no header": ("ref1,bay\n", "list.csv: no header"),
    "no rows": ("tag,location\n", "lists no reference tags"),
    "no location": (LIST + "\nref3,\n", "list.csv:5: tag 'ref3' has no location"),
    "no tag": (LIST + ",bay\n", "list.csv:4: the tag is empty"),
    "two places": (LIST + f"{EPC_BASE64},bay\n", "list.csv:4: .*at both"),
    "ragged": (LIST + "ref3,bay,2\n", "list.csv:4: the row has 3 cells"),
    "rounded by a spreadsheet": (LIST + "1.12233E+23,bay\n", "list.csv:4: .*rounded"),
    "code page": ("tag,location\nref1,Склад\n".encode("cp1251"), "list.csv:2: .*input.encoding"),
    "spreadsheet days": ("tag,location,since\nref1,bay,45730.5\n", "list.csv:2: .*input.time_unit"),
    "workbook": (b"PK\x03\x04", "save the sheet as CSV"),
}


@pytest.mark.parametrize("fault", LIST_FAULTS)
def test_a_fault_in_the_list_is_named_with_its_line(save, fault):
    text, words = LIST_FAULTS[fault]
    with pytest.raises(InputError, match=words):
        load_site(None, save("list.csv", text))


@pytest.mark.parametrize("text", TOML_EXAMPLES)
def test_each_example_in_the_manual_sets_something(save, text):
    save("sighting.avsc", json.dumps(FOREIGN))
    save("floor.png", EXAMPLE.with_name("floor.png").read_bytes())
    assert load_site(save("site.toml", text)) != Site()


def test_a_tag_with_two_sets_of_coordinates_is_warned_of(tmp_path, caplog):
    (path := tmp_path / "tags.csv").write_text("tag,location,x,y\na,bay,1,2\na,bay,5,2\n")
    assert [entry.x for entry in load_site(None, str(path)).references] == [1]
    assert "'a' is listed twice with different coordinates" in caplog.text
