"""The eT2QFNN and the per-rack locator. Imports neither Beam nor Kafka."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .estimator import ET2QFNNClassifier

__all__ = ["ET2QFNNClassifier"]


def __getattr__(name: str) -> Any:
    """The exported classifier imports River where it is installed, which the pipeline should not pay for."""
    if name == "ET2QFNNClassifier":
        from .estimator import ET2QFNNClassifier

        return ET2QFNNClassifier
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
