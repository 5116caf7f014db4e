from tests.locator.answers.plant import write_log
from tests.support import rackloc
from tests.web.tools import replayed_tools


def test_a_replay_counts_its_alerts_and_points_to_the_roll_call(tmp_path_factory):
    said = replayed_tools(tmp_path_factory).with_name("said.txt").read_text()
    assert "2 alerts raised: Carried out 1, Gauge not returned 1." in said
    assert "Next: rackloc missing " in said


def test_a_home_that_the_logs_labels_lack_is_warned_of(tmp_path):
    (register := tmp_path / "tools.csv").write_text("tag,name,home\ndrill,Drill,dokc\npallet,Pallet,press\n")
    result = rackloc("replay", write_log(tmp_path / "log.csv", last=5), "--assets", register, "--out", tmp_path / "out")
    assert "never learned, so no asset is found there: dokc." in result.stderr
