"""What napari does not tell a plugin about a call, such as whether a person or a script made it.

Use this only where napari has no hook, and name a public function if one will do. A name that is
not found must be harmless. A test looks up every name that is given to these functions.
"""

import inspect
from types import FrameType
from typing import Any


def is_called_from(function: str) -> bool:
    """Whether the function of napari's with this qualified name is on the way to here."""
    return _frame_of(function) is not None


def find_argument(function: str, name: str) -> Any:
    """An argument of a function of napari's that is on the way to here, or else None."""
    frame = _frame_of(function)
    return None if frame is None else frame.f_locals.get(name)


def _frame_of(function: str) -> FrameType | None:
    frame = inspect.currentframe()
    while frame is not None:
        is_naparis = frame.f_globals.get("__name__", "").startswith("napari.")
        if is_naparis and frame.f_code.co_qualname == function:
            return frame
        frame = frame.f_back
    return None
