"""The errors and warnings that users see, and helpers to word them."""

import contextlib
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from inspect import currentframe
from pathlib import Path
from typing import SupportsIndex


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the way out."""


class InputWarning(UserWarning):
    """Something was dropped, repaired or assumed on the way in."""


class ConvergenceWarning(UserWarning):
    """The sampler or a numerical approximation fell short, so the results may be wrong."""


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line of the user's code that called into this package."""
    ours = str(Path(__file__).parent), contextlib.__file__  # the second wraps our decorated functions
    frame = currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 10) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: object, options: Iterable[object]) -> str:
    """A sentence offering the closest option, or else all of them."""
    by_folded = {str(option).casefold(): option for option in options}
    close = get_close_matches(str(name).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {listing(by_folded.values(), 40)}."


def require_choice(what: str, value: object, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {what} {value!r}. Choose from: {', '.join(options)}.")


def require_count(what: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, SupportsIndex) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}; got {value!r}.")


def require_positive(what: str, value: float) -> None:
    if not value > 0:
        raise InputError(f"{what} must be greater than 0; got {value!r}.")
