import json
import re

import pyarrow as pa
import pytest

from rackloc.formats.files.reading import read_path
from rackloc.formats.site.loading import load_site, site_of
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.assets import Asset
from rackloc.schemas.settings.site import Site
from tests.formats.logs import EPC, EPC_BASE64
from tests.locator.answers.plant import rackloc, write_log

REGISTER = f"tag,name,kind,home,Serial\n{EPC},Prüflehre 1,gauge,crib,007\n007,Drill,,,\nspare,Prüflehre 1,,,\n"
FORMS = {
    "plain": REGISTER,
    "excel's unicode text": REGISTER.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "german excel": ("Werkzeuge;;;;\n;;;;\n" + REGISTER.replace(",", ";")).encode("cp1252"),
    "a crib's own headers": REGISTER.replace("tag,name,kind,home", "EPC,Tool,Type,Home location"),
    "an asset system's": REGISTER.replace("tag,name,kind,home", "RFID tag,Asset name,Category,Default location"),
    "another spelling": REGISTER.replace(EPC, EPC_BASE64),
    "spaces that look alike": REGISTER.replace("lehre 1,g", "lehre\xa01,g").replace("lehre 1,,", "lehre  1,,"),
    "kept as text": REGISTER.replace(",007", ',="007"').replace("\n007", '\n="007"'),
    "repeats, comments and short rows": REGISTER + f"\n# retired\n#old\n{EPC.lower()},Prüflehre 1,gauge\n007,Drill\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_registers_as_people_save_them(save, form):
    assert list(load_site(assets=save("tools.csv", FORMS[form])).register.by_name.values()) == [
        Asset("Prüflehre 1", (EPC, "spare"), "gauge", "crib", {"Serial": "007"}),
        Asset("Drill", ("007",), None, None, {}),
    ]


def test_every_further_column_is_kept(save):
    register = load_site(assets=save("tools.csv", "Asset ID,Note,epc,Name,Note,\n17,a,t,Saw,b,c\n")).register
    assert register.by_name["Saw"].details == {"Asset ID": "17", "Note": "a", "Note 5": "b", "column 6": "c"}


def test_the_list_adds_to_the_site_files_assets(save):
    site = site_of(save("site.toml", "[assets]\nfirst = 'Drill'"), None, None, save("tools.csv", REGISTER))
    assert site.register.by_name["Drill"].tags == ("first", "007")
    assert Site.model_validate_json(site.model_dump_json()) == site
    with pytest.raises(ValueError, match="not with a loaded site"):
        site_of(site, None, None, "tools.csv")


def test_a_logs_addresses_take_the_registers_spelling(save):
    site = load_site(assets=save("tools.csv", "mac,name\nAC-23-3F-A1-B2-C3,Cart\nac233fa1b2c3,Cart\n"))
    log = save("log.csv", "time,reader,antenna,tag,rssi\n1700000000,hall,1,ac:23:3f:a1:b2:c3,-50\n")
    heard = pa.concat_tables(decoded.reads for decoded in read_path(log, site))["tag"].to_pylist()
    assert heard == [*site.register.by_name["Cart"].tags] == ["AC-23-3F-A1-B2-C3"]


SITE = "[references]\nref-1 = 'crib'\n'AC:23:3F:00:00:01' = 'dock'\n[doors.north]\nreaders = 'gate'\n"
REGISTER_FAULTS = {
    "no header": ("t1,Saw\n", "tools.csv: no header.*`tag,name`"),
    "descriptions for names": ("tag,description\nt1,Saw\n", "tools.csv: no header"),
    "no rows": ("tag,name\n", "tools.csv: it lists no assets"),
    "no name": (REGISTER + "t1,\n", "tools.csv:5: the name of tag 't1' is empty"),
    "no tag": (REGISTER + "\n,Saw\n", "tools.csv:6: the tag is empty"),
    "two names": (REGISTER + f"{EPC_BASE64},Saw\n", "tools.csv:5: .*on both 'Prüflehre 1' and 'Saw'"),
    "two names for an address": (REGISTER + "ac233fa1b2c3,Saw\nac:23:3f:a1:b2:c3,Cart\n", "tools.csv:6: .*on both"),
    "names in two cases": (REGISTER + "t1,DRILL\n", "tools.csv:5: .*'Drill' and 'DRILL' differ only in case"),
    "two kinds": (REGISTER + "t1,Prüflehre 1,saw\n", "tools.csv:5: the kind of .* both 'gauge' and 'saw'"),
    "two homes": (REGISTER + "t1,Prüflehre 1,,dock\n", "tools.csv:5: the home of .* both 'crib' and 'dock'"),
    "a reference tag": (REGISTER + "ref-1,Saw\n", "tools.csv:5: .*also the reference tag of 'crib'"),
    "one spelt otherwise": (REGISTER + "ac233f000001,Saw\n", "tools.csv:5: .*also the reference tag of 'dock'"),
    "rounded": (REGISTER + "3.03401E+23,Saw\n", "tools.csv:5: .*rounded"),
    "named as another's tag": (REGISTER + f"t1,{EPC.lower()}\n", "tools.csv:5: .*is a tag of 'Prüflehre 1'"),
    "a misspelt home": (REGISTER + "t1,Saw,,Dock\n", "tools.csv:5: the home of 'Saw' is 'Dock'.*did you mean 'dock'"),
    "a strange home": (REGISTER + "t1,Saw,,yyy\n", "tools.csv:5: .*there are crib, dock"),
}


@pytest.mark.parametrize("fault", REGISTER_FAULTS)
def test_a_fault_in_the_register_is_named_with_its_line(save, fault):
    text, words = REGISTER_FAULTS[fault]
    with pytest.raises(InputError, match=words):
        load_site(save("site.toml", "assets = { own = 'Own' }\n" + SITE), assets=save("tools.csv", text))


ALERT = "[[alerts]]\nname = 'a'\n"  # on lines 6 and 7, after SITE
LOST = ALERT + "unheard_for = 60\n"
ALERT_FAULTS = {
    "no condition": (ALERT, "6: alerts: .*it has none"),
    "two conditions": (LOST + "only_in = 'crib'", "6: alerts: .*it has only_in and unheard_for"),
    "no name": ("[[alerts]]\nunheard_for = 1", "6: alerts.name: it is required"),
    "one name twice": (LOST + LOST, "10: alerts.name: two alerts are named 'a'"),
    "single brackets": ("[alerts]\nname = 'a'\nunheard_for = 1", r"6: alerts: .*\[\[alerts\]\], in double brackets"),
    "named as a door is": ("[alerts.lost]\nunheard_for = 1", r"6: alerts: .*\[\[alerts\]\], in double brackets"),
    "a misspelt key": (LOST + "kinds = 'gauge'", "9: alerts.kinds: .*did you mean kind"),
    "a time by twelve hours": (ALERT + "home_by = '6 pm'", "8: alerts.home_by: '6 pm' is not a time of day"),
    "a time with no quotes": (ALERT + "home_by = 18:00", "8: not valid TOML.*text needs quotes"),
    "a duration with a unit": (ALERT + "longest_stay = '2h'", "8: alerts.longest_stay: '2h' is not a number of sec"),
    "a boolean for a duration": (LOST + "grace = true", "9: alerts.grace: 'True' is not a number of seconds"),
    "no duration": (ALERT + "unheard_for = 0", "8: alerts.unheard_for: it should be greater"),
    "an unknown door": (
        ALERT + "through = ['nort']",
        "8: alerts.through: there is no door 'nort'.*doors are north",
    ),
    "a door with no reader": ("[doors.south]", "6: doors.south: a door needs readers or antennas"),
    "a misspelt key of a door": ("[doors.south]\nreader = 'x'", "7: doors.south.reader: .*did you mean readers"),
    "a reader at two doors": ("[doors.south]\nreaders = 'gate'", "7: doors.south.readers: .*also in door 'north'"),
    "an unknown kind": (LOST + "kind = 'gauges'", "9: alerts.kind: no asset is .*did you mean 'gauge'"),
    "a misspelt name": (LOST + "tags = ['Prueflehre 1']", "9: alerts.tags: .*did you mean 'Prüflehre 1'"),
    "a prefix in another case": (LOST + "tags = ['prüf*']", r"9: alerts.tags: .*did you mean 'Prüf\*'"),
    "no home to be at": (ALERT + "tags = 'Drill'\nhome_by = '18:00'", "9: alerts.home_by: none of its assets has"),
    "a misspelt location": (ALERT + "only_in = ['dock', 'crip']", "8: alerts.only_in: 'crip'.*did you mean 'crib'"),
    "a renamed location": (ALERT + "only_in = 'old'\n[renamed]\nold = 'new'", r"8: .*\[renamed\] makes that 'new'"),
    "a misspelt home": ("[[assets]]\ntag = 't'\nname = 'n'\nhome = 'dok'", "9: assets.home: .*did you mean 'dock'"),
    "a reference in a table of assets": ("[assets]\nt = 'n'\nref-1 = 'm'", "8: assets.ref-1: .*also the reference"),
    "a kind in two spellings": (
        LOST + "kind = 'gauge'\n[[assets]]\ntag = 't'\nname = 'n'\nkind = 'Gauge'",
        "9: alerts.kind: the register has both 'gauge' and 'Gauge'",
    ),
}


@pytest.mark.parametrize("fault", ALERT_FAULTS)
def test_a_fault_in_an_alert_or_a_door_is_named_with_its_line(save, fault):
    text, words = ALERT_FAULTS[fault]
    with pytest.raises(InputError, match=f"^site.toml:{words}"):
        load_site(save("site.toml", SITE + text), assets=save("tools.csv", REGISTER))


SOUND = {
    "a kind from the register": SITE + ALERT + "kind = 'gauge'\nhome_by = ['6:00', 14:00:00]",
    "a second tag": SITE + ALERT + "tags = 'spare'\nhome_by = '18:00'",
    "a tag in another spelling": SITE + ALERT + f"tags = '{EPC_BASE64}'\nhome_by = '18:00'",
    "a prefix": SITE + ALERT + f"tags = '{EPC[:8]}*'\nhome_by = '18:00'",
    "a prefix of names": SITE + ALERT + "tags = 'Prüf*'\nhome_by = '18:00'",
    "a kind or a name": SITE + ALERT + "tags = 'Drill'\nkind = 'gauge'\nhome_by = '18:00'",
    "tags that have no name": SITE + LOST + "tags = ['pallet-7', 'E280*']",
    "labels in the log": ALERT + "only_in = 'anywhere'",
    "a new name for such a label": SITE + ALERT + "only_in = 'new'\n[renamed]\nold = 'new'",
    "a reference tag that became an asset": "references = [{tag = 'spare', location = 'crib'}, "
    f"{{tag = 'spare', since = 2025-01-01}}]\n{LOST}",
}


@pytest.mark.parametrize("case", SOUND)
def test_what_may_well_be_meant_is_taken(save, case):
    assert len(load_site(save("site.toml", SOUND[case]), assets=save("tools.csv", REGISTER)).alerts) == 1


WARNINGS = {
    "sorts for names": ("tag,tool\n" + "".join(f"t{n},Drill\n" for n in range(5)), "one asset for each of: Drill"),
    "a location that may be the home": ("tag,name,Location\nt,Drill,crib\n", "tools.csv:1: .*name it home"),
}


@pytest.mark.parametrize("case", WARNINGS)
def test_what_may_be_a_mistake_is_warned_of(save, caplog, case):
    load_site(assets=save("tools.csv", REGISTER))
    assert not caplog.text
    load_site(assets=save("tools.csv", WARNINGS[case][0]))
    assert re.search(WARNINGS[case][1], caplog.text)


def test_only_a_command_that_raises_alerts_needs_the_register(save, tmp_path):
    site, log = save("site.toml", LOST + "kind = 'gauge'"), write_log(tmp_path / "log.csv", last=5)
    assert "give --assets" in rackloc("replay", log, "--site", site, "--out", "out", code=2)
    assert json.loads(rackloc("epcis", "-", "--site", site, stdin=""))["type"] == "EPCISDocument"


def test_a_register_among_the_logs_is_not_taken_for_one(save, tmp_path):
    write_log(tmp_path / "log.csv", last=5)
    save("tools.csv", REGISTER)
    assert "tools.csv" in rackloc("check", ".", "--json")
    assert "tools.csv" not in rackloc("check", ".", "--assets", "tools.csv", "--json")
