"""The classifier that Python users get: a River estimator too, where River is installed.

The pipeline and the commands use `classifier` directly, and so never import River.
"""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from . import classifier

if TYPE_CHECKING or find_spec("river") is None:
    ET2QFNNClassifier = classifier.ET2QFNNClassifier
else:
    from river.base import MiniBatchClassifier

    class ET2QFNNClassifier(classifier.ET2QFNNClassifier, MiniBatchClassifier):
        __doc__ = classifier.ET2QFNNClassifier.__doc__

        @property
        def _multiclass(self) -> bool:
            return True
