"""A criterion as a linear programme, which an integer solver can maximise exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Programme:
    """merit(x) = constant + the greatest worth · z over 0 ≤ z ≤ 1 with `matrix` @ [x, z] ≤ 0.

    x is 1 at each chosen one of c candidates and 0 at the others, and z are m variables of the criterion's own.

    Attributes:
        worth: (m,) none negative.
        matrix: a SciPy sparse array with c + m columns.
    """

    constant: float
    worth: np.ndarray
    matrix: Any
