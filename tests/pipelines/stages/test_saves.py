from rackloc.pipelines.elements import Result
from rackloc.pipelines.stages.saves import Saves
from rackloc.pipelines.stages.stage import shards_saved_at

SECOND = 1_000_000


def snapshot(second):
    return Result("dock", snapshot=b"at %d" % second, tickets=[f"run/{second}"], fired=second * SECOND).to_bytes()


def test_a_snapshot_waits_until_just_after_the_shards_have_saved():
    assert shards_saved_at(103 * SECOND, 10) == 110 * SECOND
    assert 110 * SECOND < Saves(10).timer_for(snapshot(103)) < 110.01 * SECOND
    assert Saves(10).on_timer("dock", [snapshot(103)], None, 110 * SECOND).results == []


def test_only_the_newest_safe_snapshot_goes_on_and_it_has_all_their_tickets():
    stage, inbox = Saves(10), [snapshot(125), snapshot(108), snapshot(110), snapshot(103)]
    done = stage.on_timer("dock", inbox, None, stage.timer_for(snapshot(103)))
    assert [(each.snapshot, each.tickets) for each in done.results] == [(b"at 108", ["run/103", "run/108"])]
    assert (done.inbox, done.next_timer) == ([snapshot(110), snapshot(125)], stage.timer_for(snapshot(110)))
