"""Opens the folders and logs that a command names. Beam is slow to import, so only the stores that need it do."""

from collections.abc import Sequence

from ..formats.files.finding import Logs
from ..formats.site.loading import load_site
from ..locator.answers.agreement import doubts
from ..locator.answers.current import Answers
from ..locator.answers.results import Results
from ..locator.answers.stores import store_of
from ..locator.answers.view import View
from ..locator.storage.files import LOCAL, Files, is_local
from ..schemas.errors import InputError
from .tables import remark


def results_in(folder: str) -> Results:
    return Results(folder, files_of(folder))


def answers_in(folder: str, assets: str | None, *, positions: bool = False) -> Answers:
    """`assets` is a register, in place of the folder's own. Ask for `positions` if earlier ones will be needed."""
    results, given = results_in(folder), View.of(load_site(assets=assets)) if assets else None
    answers = Answers(results, given, store_of(results, positions=positions or results.live))
    if answers.folder.live and not answers.saved.racks:
        raise InputError(f"the live job in {folder} has saved no rack yet; try again once records have arrived")
    for text in doubts(answers):
        remark(text)
    return answers


def time_in(answers: Answers, option: str, text: str | None) -> int | None:
    try:
        return None if text is None else answers.view.time_of(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def files_of(folder: str) -> Files:
    if is_local(folder):
        return LOCAL
    from ..pipelines import s3
    from ..pipelines.logs import silence_beam

    if folder.startswith(s3.SCHEME):
        return s3.S3()
    silence_beam()
    from ..pipelines.stores import remote

    return remote(folder)


def logs_of(inputs: Sequence[str]) -> Logs:
    if all(map(is_local, inputs)):
        return Logs()
    from ..pipelines.logs import silence_beam

    silence_beam()
    from ..pipelines.batch.inputs import LOGS

    return LOGS
