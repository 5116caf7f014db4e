"""Opens the folders and logs that a command names. Beam is slow to import, so only the stores that need it do."""

from collections.abc import Sequence

from ..formats.files.finding import Logs
from ..locator.answers.results import Results
from ..locator.storage.files import LOCAL, Files, is_local


def results_in(folder: str) -> Results:
    return Results(folder, files_of(folder))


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
