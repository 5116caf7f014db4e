"""What the broker and the Flink cluster have in common."""

import abc
from typing import Self


class Service(abc.ABC):
    """Something that runs for the length of a `with` block, or from `start` to `stop`."""

    @abc.abstractmethod
    def start(self, *, detach: bool = False) -> None: ...

    @abc.abstractmethod
    def stop(self) -> None: ...

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
