"""What evaluating a case gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Outcome:
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    solve_scalars: list[str] = field(default_factory=list)  # those that solve() itself returns
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    coordinates: dict[str, Any] = field(default_factory=dict)
