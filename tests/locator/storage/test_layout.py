import re

from rackloc.locator.storage.layout import rack_filename


def test_names_are_safe_short_and_distinct_in_any_case():
    racks = ["dock", "Dock", "DOCK", "../dock", "dock/", "", ".", "con", "-rf", "棚", "架", "a" * 300, "a" * 301]
    names = [rack_filename(rack) for rack in [*racks, rack_filename("Dock")]]
    assert names[0] == "dock"
    assert "con" not in names
    assert len({name.lower() for name in names}) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_+-]{0,64}", name) for name in names)
