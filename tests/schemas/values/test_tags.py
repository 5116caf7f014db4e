import base64
import doctest
import random

import pytest

from rackloc.schemas.values import tags
from rackloc.schemas.values.problem import Problem
from rackloc.schemas.values.tags import normalise_tag, parse_tag
from tests.formats.logs import EPC, EPC_BASE64


@pytest.mark.parametrize(
    "text",
    [
        EPC,
        EPC.lower(),
        EPC_BASE64,
        f"b'{EPC.lower()}'",
        f'b"{EPC_BASE64}"',
        f"b\u2019{EPC}\u2019",
        f"0x{EPC}",
        f"'{EPC}",
        f'="{EPC}"',
        "3034 F8B2 0001 0000 0000 002A",
        "30:34:f8:b2:00:01:00:00:00:00:00:2a",
    ],
)
def test_spellings_of_one_epc(text):
    assert parse_tag(text) == EPC


@pytest.mark.parametrize(
    "name",
    [
        "ref1",
        "trolley-a",
        "face",
        "007",
        "000000000000000000000343",
        "x10.36y16.68",
        "walk-straight_05",
        "TrolleyNumber001",
        "MaintenanceCart1",
        "MAINTENANCECART1",
        "ShelfA1Row2Bin03",
        "Pallet-B7-xk-012",
        "2024-0001-0002-0003",
        "123e4567-e89b-12d3-a456-426614174000",
    ],
)
def test_ordinary_names_stay(name):
    assert parse_tag(name) == name


def test_a_list_and_a_log_agree_even_when_base64_looks_like_words():
    name, epc = "MaintenanceCart1", base64.b64decode("MaintenanceCart1").hex().upper()
    assert parse_tag(name, is_base64=True) == epc
    assert parse_tag(name, known={epc}) == epc
    assert parse_tag(name, known={name}, is_base64=True) == name


def test_most_random_epcs_are_recognised_by_looks_alone():
    generator = random.Random(0)
    epcs = [b"\x30" + generator.randbytes(11) for _ in range(2000)]
    found = [normalise_tag(base64.b64encode(epc).decode()) == epc.hex().upper() for epc in epcs]
    assert sum(found) / len(found) > 0.95


def test_normalising_can_be_turned_off():
    assert parse_tag(EPC.lower(), normalise=False) == EPC.lower()


def test_an_epc_that_a_spreadsheet_rounded_is_refused():
    with pytest.raises(Problem, match="as text"):
        parse_tag("1.12233E+23")


def test_the_docstring_example():
    assert doctest.testmod(tags) == (0, 2)


@pytest.mark.parametrize("stored", ["D4AB00000011", "d4ab00000011", "D4:AB:00:00:00:11", "d4-ab-00-00-00-11"])
@pytest.mark.parametrize("asked", ["d4ab00000011", "D4:ab:00:00:00:11", "d4ab.0000.0011"])
def test_a_mac_is_looked_for_in_every_spelling_and_first_as_it_was_asked(asked, stored):
    assert tags.spellings(asked)[0] == asked
    assert stored in tags.spellings(asked)


def test_the_spellings_of_other_tags():
    assert tags.spellings("trolley-a") == ["trolley-a"]
    assert EPC in tags.spellings(EPC_BASE64)
