"""Counting right answers, for reference tags and assets apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Tally:
    references: int = 0
    references_right: int = 0
    assets: int = 0
    assets_right: int = 0

    def add(self, is_reference: np.ndarray, is_right: np.ndarray) -> None:
        self.references += int(is_reference.sum())
        self.references_right += int((is_reference & is_right).sum())
        self.assets += int((~is_reference).sum())
        self.assets_right += int((~is_reference & is_right).sum())

    def accuracies(self) -> dict[str, float | None]:
        """None where there was nothing to score."""
        return {
            "reference_accuracy": self.references_right / self.references if self.references else None,
            "asset_accuracy": self.assets_right / self.assets if self.assets else None,
        }

    def as_json(self) -> dict[str, Any]:
        return {"references_scored": self.references, "assets_scored": self.assets, **self.accuracies()}
