from rackloc.locator.storage.snapshots import load_locators
from tests.pipelines.live.jobs import LiveJob
from tests.support import read


def test_racks_beyond_the_limit_are_rejected_until_the_untaught_ones_expire(broker, tmp_path):
    (site := tmp_path / "site.toml").write_text("[limits]\nracks = 3\nidle_rack = 6\n")

    def racks():
        return sorted(path.stem for path in job.out.glob("models/*.rackloc"))

    with LiveJob(broker, tmp_path, partitions=1) as job:
        job.start("--site", site)
        job.send_rows([read(0, location="bay"), *(read(0, reader=name) for name in ("a", "b", "c"))])
        (rejected,) = job.wait_for(1, "rejected").values()
        assert (rejected["rack"], rejected["code"]) == ("c", "limit")
        job.wait_until(lambda: racks() == ["a", "b", "dock"], "the snapshots")
        job.wait_until(lambda: racks() == ["dock"], "the expiry")

        job.send_rows([read(1, reader=name, location="bay") for name in ("a", "c")])
        job.wait_until_saved()
        assert {each.rack: each.counts["learned"] for each in load_locators(job.out)} == {"a": 1, "c": 1, "dock": 1}
        assert len(job.messages()) == 5
