"""The classifier's Python interface, whichever profile is behind it."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rackloc.model import classifier
from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.model.simulator import simulation
from rackloc.schemas.errors import InputError, SnapshotError
from rackloc.schemas.packing import pack, unpack
from tests.model.signals import clusters


@pytest.mark.parametrize("module", [classifier, simulation], ids=lambda module: module.__name__)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


def test_the_manuals_examples():
    page = (Path(__file__).parents[2] / "docs" / "guide" / "13-python.md").read_text()
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", page, re.DOTALL))
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(examples, {}, "", None, 0))
    assert attempted > failed == 0


def test_a_fresh_model_has_no_answer():
    model = ET2QFNNClassifier.from_bytes(ET2QFNNClassifier().to_bytes())
    assert (model.predict_one({"a": -50}), model.predict_proba_one({"a": -50}), model.rules()) == (None, {}, [])
    assert model.predict_many([[-50.0]]).tolist() == [None]
    assert model.predict_proba_many([[-50.0]]).shape == (1, 0)


def test_locations_are_equally_likely_until_it_is_ready():
    model = ET2QFNNClassifier("paper")
    model.learn_many([[-50], [-50], [-70]], ["here", "here", "there"])
    assert (model.predict_one({0: -50}), model.predict_proba_one({0: -50})) == (None, {"here": 0.5, "there": 0.5})


def test_antennas_join_when_a_reference_first_hears_them_and_ties_go_by_name():
    model, nan = ET2QFNNClassifier(), np.nan
    rows = [[-50, nan, nan, nan], [nan, -50, nan, -50], [nan, -50, -50, nan]]
    model.learn_many(rows, [None, "there", "here"], antennas=["asset only", "z", "a", "m"])
    assert (model.antennas, model.locations) == (["m", "z", "a"], ["there", "here"])


@pytest.mark.parametrize("unheard", [None, np.nan, -np.inf])
def test_an_unheard_antenna_is_one_left_out(unheard):
    model = ET2QFNNClassifier()
    model.learn_many(*clusters(200))
    assert model.predict_proba_one({0: -50, 1: unheard, "unknown": -40}) == model.predict_proba_one({0: -50})


def test_data_frames_go_by_column_name_and_keep_their_index():
    rss, labels = clusters(400)
    frame = pd.DataFrame(rss, index=range(1000, 1400), columns=["a", "b", "c"]).astype("Float64")
    frame.iloc[5, 1] = pd.NA
    places = pd.Series(labels, frame.index).map("bay {}".format).astype("string")
    model = ET2QFNNClassifier()
    model.learn_many(frame, places.mask(labels == 3))
    reordered = frame[["c", "a", "b"]][labels < 3]
    assert (model.predict_many(reordered) == places[labels < 3]).mean() > 0.95
    shares = model.predict_proba_many(reordered)
    assert list(shares.columns) == ["bay 0", "bay 1", "bay 2"]
    assert shares.idxmax(axis=1).tolist() == model.predict_many(reordered).tolist()


def test_numbers_stay_numbers_and_settings_stay_set_in_a_snapshot():
    model = ET2QFNNClassifier("paper", slope=5)
    model.learn_many(*clusters(100))
    restored = ET2QFNNClassifier.from_bytes(model.to_bytes())
    assert (restored.antennas, restored.locations) == ([0, 1, 2], [0, 1, 2, 3])
    assert repr(restored) == "ET2QFNNClassifier(profile='paper', slope=5.0)"


@pytest.mark.parametrize(
    ("version", "settings", "message"),
    [(2, "{}", "newer rackloc"), (1, '{"profile": "future"}', "not those of this release")],
)
def test_a_snapshot_from_another_release_is_refused(version, settings, message):
    _, meta, arrays = unpack(ET2QFNNClassifier().to_bytes(), "classifier", 1)
    with pytest.raises(SnapshotError, match=message):
        ET2QFNNClassifier.from_bytes(pack("classifier", version, meta | {"settings": settings}, arrays))


MISTAKES = {
    "no profile 'best'": lambda _: ET2QFNNClassifier("best"),
    "no setting 'beta'": lambda _: ET2QFNNClassifier("paper", beta=2),
    "slope: .* greater than 0": lambda _: ET2QFNNClassifier("paper", slope=0),
    "q_left must be below q_right": lambda _: ET2QFNNClassifier("paper", q_left=0.9),
    "must be numbers": lambda model: model.learn_one({"a": "loud"}, "here"),
    "needs a location": lambda model: model.learn_one({"a": -50}, None),
    "a row for each observation": lambda model: model.predict_many([-50, -60]),
    "2 columns need as many different": lambda model: model.predict_many([[-50, -60]], ["a", "a"]),
    "need as many labels": lambda model: model.learn_many([[-50]], ["here", "there"]),
    "an index into the 1 locations": lambda model: model.test_then_train([[-50]], ["a"], [1], ["here"]),
}


@pytest.mark.parametrize(("message", "mistake"), MISTAKES.items(), ids=MISTAKES)
def test_a_mistake_is_named_and_leaves_the_model_as_it_was(message, mistake):
    model = ET2QFNNClassifier()
    with pytest.raises(InputError, match=message):
        mistake(model)
    assert model.to_bytes() == ET2QFNNClassifier().to_bytes()


def test_a_name_that_a_snapshot_would_change_is_refused():
    model = ET2QFNNClassifier()
    model.learn_one({"a": -50}, ("shelf", 1))
    with pytest.raises(InputError, match="cannot store the name"):
        model.to_bytes()


def test_the_exported_class_works_without_river():
    script = """
import sys
sys.modules["river"] = None
from rackloc.model import ET2QFNNClassifier
print(ET2QFNNClassifier.__module__, ET2QFNNClassifier().predict_one({}))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "rackloc.model.classifier None\n"


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_odd_values_mean_the_same_one_at_a_time_as_in_an_array(profile):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 400)
    rss = rng.normal(-70, 2, (400, 3)) + 20 * np.eye(3)[labels]
    odd = rng.random(rss.shape) < 0.1
    rss[odd] = rng.choice([np.nan, np.inf, -np.inf, 1e300, -5000.0], odd.sum())
    one, many, answers = ET2QFNNClassifier(profile), ET2QFNNClassifier(profile), []
    for row, label in zip(rss.tolist(), labels.tolist(), strict=True):
        x = {antenna: None if value != value else value for antenna, value in enumerate(row) if value != np.inf}
        answers.append(one.predict_one(x))
        one.learn_one(x | {"deaf": None}, label)
    predicted = many.test_then_train(rss, range(3), labels, range(3)).predicted
    assert answers == [many.locations[code] if code >= 0 else None for code in predicted]
    assert one.to_bytes() == many.to_bytes()
    assert one.rule_count() == len(one.rules()) > 0
    with pytest.raises(InputError, match="must be numbers"):
        one.predict_one({0: "loud"})
