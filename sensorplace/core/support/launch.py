"""What torchrun tells each process that it starts. Nothing heavy is imported here."""

import os
from typing import TypeVar

T = TypeVar("T")


def process_count() -> int:
    """How many processes torchrun started; 1 without it."""
    return int(os.environ.get("WORLD_SIZE", "1"))


def is_first_process() -> bool:
    """Whether this is the process that speaks and writes."""
    return process_count() == 1 or os.environ.get("RANK", "0") == "0"


def own_device(device: T) -> T | str:
    """Under torchrun, "cuda" is each process's own GPU."""
    if device == "cuda" and process_count() > 1:
        return f"cuda:{os.environ.get('LOCAL_RANK', 0)}"
    return device
