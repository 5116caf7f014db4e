"""Opens the folder that a command reads its answers from."""

from ..locator.answers.results import Results
from ..locator.storage.files import LOCAL, Files, is_local


def results_in(folder: str) -> Results:
    return Results(folder, files_of(folder))


def files_of(folder: str) -> Files:
    """Beam is slow to import, so only the stores that need it do."""
    if is_local(folder):
        return LOCAL
    from ..pipelines import s3
    from ..pipelines.logs import silence_beam

    if folder.startswith(s3.SCHEME):
        return s3.S3()
    silence_beam()
    from ..pipelines.stores import remote

    return remote(folder)
