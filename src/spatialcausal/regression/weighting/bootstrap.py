"""The Bayesian bootstrap of spatial weighting, which solves the program again for each draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.regression.weighting.program import BalancingProgram


class Task(NamedTuple):
    rng: np.random.Generator
    keep_weights: bool


class Resample(NamedTuple):
    effect: float
    treated_mean: float
    widened_by: float  # what had to be added to every tolerance
    weights: Array  # signed, and empty unless the task keeps them


@dataclass(frozen=True)
class Bootstrap:
    program: BalancingProgram
    scaled: Array  # the standardised constraints, n by k
    tolerances: Array
    treated: Array
    outcome: Array

    def draw(self, task: Task) -> Resample:
        """Give each unit a mass mᵢ ~ Exponential(1). The treated get weights in proportion to it, and the controls
        those of least Σwᵢ²/mᵢ that match them.

        Where there are none the tolerances widen, since dropping such a draw would bias the rest.
        """
        treated = self.treated
        mass = task.rng.exponential(size=len(self.outcome))
        signed = mass / mass[treated].sum()
        target = signed[treated] @ self.scaled[treated]

        extra = 0.0
        controls = self.program.weights(target, self.tolerances, mass[~treated])
        while controls is None:
            if extra:
                extra *= 2
            else:
                extra = 1.01 * self.program.shortfall(target, self.tolerances).amount + 1e-6
            controls = self.program.weights(target, self.tolerances + extra, mass[~treated])
        signed[~treated] = -controls

        return Resample(
            effect=signed @ self.outcome,
            treated_mean=signed[treated] @ self.outcome[treated],
            widened_by=extra,
            weights=signed.astype(np.float32) if task.keep_weights else np.empty(0, np.float32),
        )
