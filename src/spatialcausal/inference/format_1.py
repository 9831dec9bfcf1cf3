"""The one adapter for fits saved in format 1, and the only code that reads a description by string keys."""

from typing import Any

_DEFAULT_PRIORS = ("log-normal, median", "held at its best fit")
_COLUMN_NAMES = ("cluster", "group", "size_name")  # which could be stored as numbers


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """The description in today's form. It keeps its format number, which says which release made the draws."""
    priors = stored.get("priors", {})
    chosen = [
        name for name in stored.get("hyperparameters", []) if not priors.get(name, "").startswith(_DEFAULT_PRIORS)
    ]
    names = {key: str(stored[key]) for key in _COLUMN_NAMES if stored.get(key) is not None}
    return {"interactions": [], "chosen_priors": chosen, **stored, **names}
