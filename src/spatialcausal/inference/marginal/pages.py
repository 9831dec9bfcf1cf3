"""What the report on a border or a regression does about priors and values that the user gave to coefficients."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from spatialcausal.errors import InputWarning
from spatialcausal.inference.marginal.coefficients import FROM_THE_DATA_ALONE
from spatialcausal.inference.page import Page
from spatialcausal.inference.wording import number


def without_flat_prior_warnings(build: Callable[[], Page]) -> Page:
    """The answer has that caveat in its own words, so neither the tables nor the plots need to warn of it."""
    with _quietly():
        page = build()
    return replace(page, plots=[replace(plot, draw=_quietly()(plot.draw)) for plot in page.plots])


def held_headline(what: str, value: float) -> str:
    return f"{what} is held at {number(value)}, as you asked. It is not estimated."


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{FROM_THE_DATA_ALONE}", InputWarning)
        yield
