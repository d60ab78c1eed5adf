"""Numbers in text, as Fortran and Windows' C library spell them too."""

import re

import numpy as np

# Fortran writes D for a double's exponent, and no letter before one of three digits.
_EXPONENT = re.compile(rb"(?i)(?<=[\d.])(?:d(?=[-+\d])|(?=[-+]\d{3}\b))")
_WINDOWS_NAN = re.compile(rb"(?i)nan\(\w*\)|1\.#(?:IND|[QS]NAN)\d*")


def as_numbers(text: bytes) -> np.ndarray:
    """(words,) float64. Raises ValueError for a word that is no number."""
    try:
        return np.array(text.split(), np.float64)
    except ValueError:
        return np.array(_WINDOWS_NAN.sub(b"nan", _EXPONENT.sub(b"e", text)).split(), np.float64)
