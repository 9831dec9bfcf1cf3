"""A matrix of covariates, and whether an effect can be told from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn


@dataclass(frozen=True)
class Covariates:
    """The right side of a formula, without an intercept.

    Attributes:
        values: n units by p columns.
        names: One for each column.
        categorical: Marks the dummies.
        interacting: Marks the k columns that involve the treatment. See `treatment.recentred`.
        curved: Marks those of them that are not linear in a dose.
        slopes: n by k, the change in each of those columns for one more unit of the treatment.
        notes: What the user was warned of.
    """

    values: Array
    names: list[str]
    categorical: Array
    interacting: Array
    curved: Array
    slopes: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def plain(cls, values: Array, names: list[str], categorical: Array) -> "Covariates":
        """Columns that do not involve the treatment."""
        none = np.zeros(len(names), dtype=bool)
        return cls(values, names, categorical, interacting=none, curved=none, slopes=values[:, :0])

    def select(self, keep: Array) -> "Covariates":
        return replace(
            self,
            values=self.values[:, keep],
            names=self.named(keep),
            categorical=self.categorical[keep],
            interacting=self.interacting[keep],
            curved=self.curved[keep],
            slopes=self.slopes[:, keep[self.interacting]],
        )

    def named(self, chosen: Array) -> list[str]:
        return [self.names[column] for column in np.flatnonzero(chosen)]

    @property
    def scales(self) -> Array:
        """What `standardised` divides each column by."""
        return np.where(self.categorical, 1.0, self.values.std(axis=0))

    def standardised(self) -> "Covariates":
        """Numeric columns with mean 0 and sd 1, and dummies as they are."""
        centres = np.where(self.categorical, 0.0, self.values.mean(axis=0))
        scales = self.scales
        return replace(self, values=(self.values - centres) / scales, slopes=self.slopes / scales[self.interacting])


def redundant(base: Array, candidates: Array) -> Array:
    """Which columns of `candidates` are linear combinations of `base` and the candidates before them.

    This is Gram-Schmidt. Both matrices have a row for each unit, and `base` must span the constant.
    """
    basis = linalg.orth(base)
    flags = []
    for column in (candidates - candidates.mean(axis=0)).T:
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)  # once more, for what rounding left
        nothing_new = np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(column)
        flags.append(nothing_new)
        if not nothing_new:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return np.array(flags, dtype=bool)


def independent_covariates(covariates: Covariates, treatment: Array, role: str) -> Covariates:
    """For models without a ridge prior: the covariates, less any that the others already determine."""
    if not covariates.names:
        return covariates
    require_separable(covariates, treatment, role)
    repeated = redundant(np.ones((len(treatment), 1)), covariates.values)
    if repeated.any():
        warn(f"Left out of the model because collinear with earlier covariates: {listing(covariates.named(repeated))}.")
    return covariates.select(~repeated)


def require_separable(covariates: Covariates, treatment: Array, role: str = "treatment") -> None:
    """Refuse covariates from which the treatment can be computed: no effect could be told from theirs."""
    centred = covariates.values - covariates.values.mean(axis=0)
    scaled = centred / np.linalg.norm(centred, axis=0)
    target = treatment - treatment.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, target)
    if rank + 2 >= len(target):
        raise InputError(f"{len(target)} rows are too few for {rank + 2} coefficients. Remove covariates or add rows.")
    if np.linalg.norm(target - scaled @ coefficients) >= 1e-6 * np.linalg.norm(target):
        return
    culprits = np.abs(coefficients) > 1e-4 * np.abs(coefficients).max()
    if (culprits & covariates.interacting).any():
        raise InputError(
            f"The {role}'s average effect cannot be estimated with {listing(covariates.named(culprits), 5)}. Some "
            f"group in that interaction has only one value of the {role}. Merge it with another, or remove the term."
        )
    raise InputError(
        f"The {role} can be computed exactly from {listing(covariates.named(culprits), 5)}, so its effect cannot be "
        f"told from theirs. Remove that from the formula, which lists only the other covariates."
    )
