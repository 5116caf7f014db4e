"""One run as the server holds it: a finished replay, or one start of a live job."""

from contextlib import suppress
from pathlib import Path

from ...locator.answers.agreement import doubts
from ...locator.answers.current import Answers, AssetIndex
from ...locator.answers.results import Results
from ...locator.answers.saved import stamp
from ...locator.answers.view import View
from ...locator.history.frames import segments
from ...locator.history.retention import coarsest_step
from ...locator.history.store import Row, Store
from ...locator.storage.files import Files, is_local
from ...locator.storage.layout import JOB, STORE, SUMMARY, VIEW
from ...schemas.clock import iso, microseconds, wall_clock
from ...schemas.errors import RacklocError
from ...schemas.wording import natural

STALE_AFTER = 30.0  # seconds without a write, or three snapshot intervals if that is longer, before a live job is stale
HEALTHY = ("current", "finished", "waiting")  # the states in which the answers are all that is known


def identity(path: str, files: Files) -> object:
    """Changes when a replay is overwritten, a job starts, or the history is replaced."""
    if not is_local(path):
        return files.read(summary) if files.exists(summary := f"{path}/{SUMMARY}") else None
    stamps = [stamp(str(file)) for file in [*(f"{path}/{name}" for name in (SUMMARY, JOB, VIEW)), *segments(path)]]
    with suppress(RacklocError):  # opening the run reports it, if it is a fault
        return stamps, Store(f"{path}/{STORE}").identity
    return stamps


class Run:
    def __init__(self, path: str, files: Files, given: View) -> None:
        self.identity = identity(path, files)
        self.folder = Results(path, files)
        self.answers = Answers(self.folder, given)
        self.view = self.answers.view
        self.review()

    def review(self) -> None:
        """Reads the store, so it is done as the snapshots change and not for each request."""
        self.warnings, self.track_step = doubts(self.answers), coarsest_step(self.answers.store)

    def status(self, problem: str | None) -> Row:
        now, written, first, latest = wall_clock(), self.answers.written, self.answers.begins, self.answers.latest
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
            "alarms": len(self.answers.alarms()),
            "alerts": len(self.answers.past.alerts),
            "track_step": self.track_step,
            "warnings": self.warnings,
        }

    def site(self) -> Row:
        path = self.folder.path
        return {
            "name": Path(path).resolve().name if is_local(path) else Path(path).name,
            "simulated": bool(self.folder.summary and self.folder.summary.get("simulated")),
            "time_zone": self.view.time_zone,
            "registered": len(self.answers.names.register.by_name),
            "plans": [
                plan.model_dump(exclude={"media_type"}) | {"picture": f"api/plans/{number}"}
                for number, plan in enumerate(self.view.plans)
            ],
            "references": [marker.model_dump() for marker in self.view.references],
        }

    def racks(self) -> list[Row]:
        racks = sorted(self.answers.saved.racks.items(), key=lambda rack: natural(rack[0]))
        return [{"rack": name, "locations": rack["locations"], **rack["health"]} for name, rack in racks]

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

    def as_json(self, row: Row) -> Row:
        """A dataset's row as its message has it, but with the name that its asset has now."""
        row = {name: value for name, value in row.items() if name not in ("seq", "written")}
        if "tag" in row:
            row["name"] = self.answers.names.name(row["tag"]) or row.get("name")
        row |= {name: iso(row[name]) for name in ("time", "last_heard") if name in row}
        return row | {"confidence": round(row["confidence"], 3)} if row.get("confidence") else row
