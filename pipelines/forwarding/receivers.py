"""All that a live job sends to, besides Kafka."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ...locator.history.store import Store
from ...locator.storage.layout import STORE
from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from .following import Follower, following
from .notices import Notifier
from .senders import senders_of


class Receivers:
    """Making it checks the settings. No receiver has to be up, and the folder need not be there yet."""

    def __init__(self, folder: str, site: Site, database: str | None = None) -> None:
        self._store = Store(Path(folder, STORE).expanduser())
        self._notifiers = [Notifier(sender, self._store.path.parent, site) for sender in senders_of(site.notify)]
        self._followers: list[Follower] = [*self._notifiers]
        if database:
            from .database import Database  # its driver is optional

            self._followers.append(Database(database, site.register))
        self.names = ", ".join(each.name for each in self._followers)

    @contextlib.contextmanager
    def following(self, *, send: bool = True) -> Iterator[None]:
        """Enter it before the job adds a row. Without `send`, it only gives each new receiver its cursor."""
        if not self._store.path.exists():
            raise InputError(f"{self._store.path} does not exist. Start the job, with this release, first.")
        for notifier in self._notifiers:
            notifier.begin(self._store)
        with following(self._followers if send else [], self._store):
            yield
