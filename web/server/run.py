"""One run as the server holds it: a finished replay, or one start of a live job."""

from datetime import datetime
from pathlib import Path

from ...locator.answers.current import Answers, AssetIndex
from ...locator.answers.past import Past
from ...locator.answers.results import Results
from ...locator.answers.saved import Saved, Snapshots, stamp
from ...locator.answers.series import Row
from ...locator.answers.view import View
from ...locator.storage.files import Files, is_local
from ...locator.storage.layout import JOB, SUMMARY, VIEW
from ...schemas.clock import MICROSECONDS, iso, microseconds, wall_clock
from ...schemas.values.times import since_epoch
from ...schemas.wording import natural

STALE_AFTER = 30.0  # seconds without a write, or three snapshot intervals if that is longer, before a live job is stale
HEALTHY = ("current", "finished", "waiting")  # the states in which the answers are all that is known
_DAY = microseconds(86_400)


def identity(path: str, files: Files) -> object:
    """Changes when a replay is overwritten, or a job starts."""
    if is_local(path):
        return [stamp(f"{path}/{name}") for name in (SUMMARY, JOB, VIEW)]
    return files.read(summary) if files.exists(summary := f"{path}/{SUMMARY}") else None


class Run:
    def __init__(self, path: str, files: Files, given: View) -> None:
        self.identity = identity(path, files)
        self.folder = folder = Results(path, files)
        self.view = given.over(View.stored_in(folder))
        self.snapshots = Snapshots(folder)
        saved = self.snapshots.read() or Saved()
        self.answers = Answers(saved, Past(folder), folder.live)
        self.adopt(saved)

    def adopt(self, saved: Saved) -> None:
        self.answers.saved = saved
        times = [place.last_heard or 0 for places in (saved.present, saved.references) for place in places.values()]
        self._heard = self._latest(times)

    def _latest(self, times: list[int]) -> int | None:
        """Live, times over a day ahead are left out, or one wrong clock would hide that all others have stopped."""
        limit = wall_clock() + _DAY
        return max([each for each in times if each < limit or not self.folder.live] or times, default=None)

    def span(self) -> tuple[int | None, int | None]:
        """The first and last times of record."""
        times = [each for series in (self.answers.past.places, self.answers.past.tracks) for each in series.span or ()]
        times += [] if self._heard is None else [self._heard]
        return min(times, default=None), self._latest(times)

    def written(self) -> int | None:
        """Live: when the job last wrote a snapshot or a row."""
        return max(filter(None, (self.answers.saved.written, self.answers.past.written)), default=None)

    def status(self, problem: str | None) -> Row:
        now, written, (first, latest) = wall_clock(), self.written(), self.span()
        limit = now - microseconds(max(STALE_AFTER, 3 * self.view.snapshot_interval))
        if problem:
            state = "unreadable"
        elif not self.folder.live:
            state = "finished"
        elif latest is None or written is None:
            state = "waiting"
        else:
            state = "stale" if written < limit else "behind" if latest < limit else "current"
        times = {"first": first, "latest": latest, "written": written, "now": now}
        return {
            "state": state,
            "problem": problem,
            "live": self.folder.live,
            **{name: None if value is None else iso(value) for name, value in times.items()},
            "assets": len(self.answers.now.places),
            "racks": len(self.answers.saved.racks),
            "alarms": sum(len(rack["health"]["alarms"]) for rack in self.answers.saved.racks.values()),
            "track_step": self.answers.past.tracks.step / MICROSECONDS or None,
        }

    def site(self) -> Row:
        path = self.folder.path
        return {
            "name": Path(path).resolve().name if is_local(path) else Path(path).name,
            "simulated": bool(self.folder.summary and self.folder.summary.get("simulated")),
            "time_zone": self.view.time_zone,
            "plans": [
                plan.model_dump(exclude={"media_type"}) | {"picture": f"api/plans/{number}"}
                for number, plan in enumerate(self.view.plans)
            ],
            "references": [marker.model_dump() for marker in self.view.references],
        }

    def racks(self) -> list[Row]:
        racks = sorted(self.answers.saved.racks.items(), key=lambda rack: natural(rack[0]))
        return [{"rack": name, "locations": rack["locations"], **rack["health"]} for name, rack in racks]

    def alarms(self) -> list[Row]:
        return [{"rack": rack["rack"], **alarm} for rack in self.racks() for alarm in rack["alarms"]]

    def locations(self, assets: AssetIndex) -> list[Row]:
        """Empty ones too, and last the assets whose place is unknown, if there are any."""
        racks: dict[str | None, list[str]] = {name: [] for name in assets.contents}
        for rack in self.racks():
            for name in rack["locations"]:
                racks.setdefault(name, []).append(rack["rack"])
        names = [*sorted(filter(None, racks), key=natural), *[None] * (None in racks)]
        return [
            {"location": name, "assets": len(assets.contents.get(name, ())), "racks": racks[name]} for name in names
        ]


def as_json(row: Row) -> Row:
    """A dataset's row, as its message has it but for the `id`."""
    row = {name: value for name, value in row.items() if name != "written"} | {"time": iso(row["time"])}
    return row | {"confidence": round(row["confidence"], 3)} if row.get("confidence") else row


def parse_time(text: str) -> int:
    """ISO 8601 with a zone. A plus that was not escaped has become a space."""
    moment = datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+"))
    if moment.tzinfo is None:
        raise ValueError(text)
    return since_epoch(moment)
