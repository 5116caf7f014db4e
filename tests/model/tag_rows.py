"""A rack's rows written as plain lines, for the tests of `RuleBase`."""

from typing import NamedTuple

import numpy as np

from rackloc.model.rule_base import Rows, RuleBase

ANTENNAS = ["1", "2", "3"]
SIGNALS = {"dock": (-50.0, -60.0, -70.0), "press": (-62.0, -48.0, -58.0), "store": (-72.0, -64.0, -52.0)}
NOTHING = (np.nan,) * 3


class Line(NamedTuple):
    rss: tuple  # NOTHING makes it a silence
    tag: str = ""  # a reference tag's name; an asset has neither that nor a label
    label: str | None = None
    chances: tuple = (1, 1, 1)


def rows_of(lines):
    tags, locations = sorted({line.tag for line in lines} - {""}), sorted({line.label for line in lines} - {None})
    rss = np.array([line.rss for line in lines], np.float32).reshape(-1, len(ANTENNAS))
    return Rows(
        rss=rss,
        chances=np.array([line.chances for line in lines], np.float32).reshape(rss.shape),
        antennas=ANTENNAS,
        label=np.array([locations.index(line.label) if line.label else -1 for line in lines], np.int32),
        locations=locations,
        anchor=np.array([tags.index(line.tag) if line.tag else -1 for line in lines], np.int32),
        anchors=tags,
        is_asset=np.array([not line.tag and not line.label for line in lines], bool),
        is_silence=np.isnan(rss).all(axis=1),
    )


def rounds(count, signals=SIGNALS, **steps):
    """Each location's one reference tag, which has its name, is read exactly. `steps` are added to some, in dB."""
    return [Line(tuple(np.add(rss, steps.get(name, 0))), name, name) for name, rss in signals.items()] * count


def taught(lines, model=None):
    rules = RuleBase(model)
    rules.read(rows_of(lines))
    return rules


def links(rules, tag):
    """(antennas,) ANCHOR_LINK."""
    anchored = rules.anchored()
    return anchored.links[anchored.names.index(tag)]
