"""The exported classifier among River's tools."""

import copy

import pytest
from river import checks, compose, evaluate, metrics, multiclass, preprocessing

from rackloc.model import ET2QFNNClassifier
from rackloc.schemas.settings.model import PROFILES
from tests.model.signals import clusters

pytestmark = pytest.mark.parametrize("profile", PROFILES)


def stream():
    rss, labels = clusters(600, antennas=4)
    return [(dict(zip("abcd", row, strict=True), battery=3.0), int(y)) for row, y in zip(rss, labels, strict=True)]


def test_rivers_estimator_checks_pass_with_none_skipped(profile):
    model = ET2QFNNClassifier(profile)
    assert not model._unit_test_skips()
    assert "check_learn_many_matches_learn_one" in {check.__name__ for check in checks.yield_checks(model)}
    checks.check_estimator(model)


def test_progressive_validation_of_a_pipeline_scores_what_the_array_methods_do(profile):
    pipeline = compose.Discard("battery") | ET2QFNNClassifier(profile)
    score = evaluate.progressive_val_score(stream(), pipeline, metrics.Accuracy())
    (rss, labels), model = clusters(600, antennas=4), ET2QFNNClassifier(profile)
    predicted = model.test_then_train(rss, "abcd", labels, range(4)).predicted
    assert score.get() == pytest.approx((predicted == labels)[predicted >= 0].mean())
    assert score.get() > 0.85
    assert pipeline[-1].to_bytes() == model.to_bytes()


def test_it_takes_scaled_features_and_a_metric_of_probabilities(profile):
    to_dbm = compose.FuncTransformer(lambda x: {name: 8 * value - 60 for name, value in x.items()})
    pipeline = preprocessing.StandardScaler() | to_dbm | ET2QFNNClassifier(profile)
    assert evaluate.progressive_val_score(stream(), pipeline, metrics.CrossEntropy()).get() < 1


def test_it_can_be_wrapped(profile):
    model = multiclass.OneVsRestClassifier(ET2QFNNClassifier(profile))
    assert evaluate.progressive_val_score(stream(), model, metrics.Accuracy()).get() > 0.7


def test_a_clone_keeps_the_settings_and_forgets_the_rest(profile):
    model = ET2QFNNClassifier(profile, max_rules=40)
    model.learn_one({"a": -50}, "here")
    for source in (model, copy.deepcopy(model), ET2QFNNClassifier.from_bytes(model.to_bytes())):
        assert (source.clone().settings, source.clone().locations) == (model.settings, [])
    assert model.clone({"max_rules": 50}).settings.max_rules == 50
