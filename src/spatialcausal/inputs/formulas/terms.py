"""The right side of a formula as a function of the data, so that it can be evaluated again on changed data."""

import warnings

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.errors import DataMismatchWarning

from spatialcausal.arrays import Array
from spatialcausal.inputs.formulas.expressions import FUNCTIONS


class Terms:
    """`right` is in the placeholders of `frame`. Categories, centres and knots are learnt from that frame.

    Attributes:
        values: The columns for `frame`, without the intercept.
        names: One for each column, in placeholders.
        categorical: Marks the dummies.
        factors: For each column, the expressions whose product it is.
        categories: The expressions that are categorical.
    """

    def __init__(self, right: str, frame: pd.DataFrame, *, every_level: bool) -> None:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            # Every model has its own intercepts; one here makes the first level the reference.
            formula = Formula(f"{right} + 1")
            matrix = model_matrix(
                formula, frame, context=FUNCTIONS, na_action="ignore", ensure_full_rank=not every_level
            )
        self.frame = frame
        self._spec = matrix.model_spec
        self._wanted = np.flatnonzero(matrix.columns != "Intercept")
        self.values: Array = matrix.to_numpy(dtype=float)[:, self._wanted]
        self.names: list[str] = list(matrix.columns[self._wanted])

        terms = [term for term, columns in self._spec.term_indices.items() for _ in columns]
        self.factors = [[factor.expr for factor in terms[column].factors] for column in self._wanted]
        states = self._spec.encoder_state
        self.categories = {factor for factor, (kind, _) in states.items() if kind.value == "categorical"}
        self.categorical = np.array([set(factors) <= self.categories for factors in self.factors], dtype=bool)

    def at(self, frame: pd.DataFrame) -> Array:
        """The same columns for other values of the data."""
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("error", DataMismatchWarning)  # a category that the data never had
            matrix = self._spec.get_model_matrix(frame, context=FUNCTIONS)
        return matrix.to_numpy(dtype=float)[:, self._wanted]
