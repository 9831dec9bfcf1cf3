"""The outcome's distribution given its linear predictor. A new family is a subclass, listed in `_REGISTERED`."""

from spatialcausal.errors import InputError, require_choice, require_count
from spatialcausal.families.base import Family
from spatialcausal.families.binomial import Binomial
from spatialcausal.families.gaussian import Gaussian
from spatialcausal.families.loops import CENSORED, MISSING, OBSERVED
from spatialcausal.families.negative_binomial import NegativeBinomial
from spatialcausal.families.outcome import Outcome
from spatialcausal.families.poisson import Poisson

__all__ = ["CENSORED", "FAMILIES", "MISSING", "OBSERVED", "Family", "Outcome", "chosen_family"]

_REGISTERED = (
    Poisson(),
    Gaussian(),
    Binomial(),
    NegativeBinomial(),
)

FAMILIES: dict[str, Family] = {family.name: family for family in _REGISTERED}


def chosen_family(
    name: str, *, expected: object = None, trials: object = None, censored_below: int | None = None
) -> Family:
    """The family that a user named, if it takes each of the options that they gave with it."""
    require_choice("family", name, FAMILIES)
    family = FAMILIES[name]
    if expected is not None and family.size_option != "expected":
        raise InputError(f"Expected counts go with {_families_that_take('expected')}, not {name}.")
    if trials is not None and family.size_option != "trials":
        raise InputError(f"trials goes with {_families_that_take('trials')}, not {name}.")
    if censored_below is not None:
        if not family.counts:
            raise InputError(f"censored_below applies to counts, not to the {name} family.")
        require_count("censored_below", censored_below, 1)
    return family


def _families_that_take(option: str) -> str:
    names = [family.name for family in _REGISTERED if family.size_option == option]
    return f"the {' and '.join(names)} {'family' if len(names) == 1 else 'families'}"
