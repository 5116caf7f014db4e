"""The manual's links lead somewhere, and its generated pages match the code."""

import re
from pathlib import Path

import pytest
from pydantic import BaseModel, Field

from docs import generate

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def prose(page):
    """Without its blocks of code, where a comment would pass for a heading."""
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_within_the_project_has_its_target(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES if f"({page.relative_to(ROOT)})" not in prose(README)] == []


def test_the_generated_pages_are_current():
    for page, text in generate.pages().items():
        assert page.read_text("utf-8") == text, f"{page.name} is stale: run `make docs`"


class Described(BaseModel):
    # A comment on a line of its own describes no setting.
    bare: int = 1
    width: float = Field(4.0, ge=0)  # a rule's first width, in dB
    colour: str = "#fff"
    """A description that has a line to itself."""


def test_a_setting_is_described_by_its_comment_or_by_the_string_below():
    assert generate.descriptions(Described) == {
        "bare": "",
        "width": "A rule's first width, in dB.",
        "colour": "A description that has a line to itself.",
    }
