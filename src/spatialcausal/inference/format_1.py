"""Reading the description of a fit that was saved in format 1."""

from typing import Any

_DEFAULT_PRIORS = ("log-normal, median", "held at its best fit")


def upgraded(meta: dict[str, Any]) -> dict[str, Any]:
    """The description with what later formats add. It keeps its format number, which says what made the draws."""
    chosen = [name for name in meta["hyperparameters"] if not meta["priors"][name].startswith(_DEFAULT_PRIORS)]
    return {"interactions": [], "chosen_priors": chosen, **meta}
