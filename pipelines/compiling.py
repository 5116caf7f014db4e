"""Has a job's kernels ready before its first record."""

import logging

from ..locator.engine.kernels import compile_parts, parts_for, uncompiled
from ..schemas.settings.site import Site
from .runners import Runner

_log = logging.getLogger(__name__)


def compile_for(site: Site, runner: Runner) -> None:
    """A cluster's workers have their own. What fails here is compiled again at first use, and tells its error then."""
    if not runner.flink_master and len(parts := uncompiled(parts_for(site, live=runner.streaming))) > 1:
        _log.warning("Compiling the kernels. That is needed only once.")
        compile_parts(parts)
