"""From a formula and a table to an outcome and a matrix of covariates."""

import ast
import keyword
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix
from formulaic.transforms import TRANSFORMS
from scipy import linalg

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, suggestion, warn
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.tables import columns, numbers
from spatialcausal.inputs.tables.reading import find_column
from spatialcausal.memory import require_memory

_FUNCTIONS = {**TRANSFORMS, "np": np, "sqrt": np.sqrt, "abs": np.abs, "log1p": np.log1p}
_STRING = r"\"[^\"]*\"|'[^']*'"


@dataclass(frozen=True)
class Covariates:
    """Columns without an intercept. `categorical` marks the dummies."""

    values: Array
    names: list[str]
    categorical: Array

    def select(self, keep: Array) -> "Covariates":
        return Covariates(
            self.values[:, keep],
            [n for n, k in zip(self.names, keep, strict=True) if k],
            self.categorical[keep],
        )

    def standardised(self) -> "Covariates":
        """Numeric columns with mean 0 and sd 1, and dummies as they are."""
        scaled = (self.values - self.values.mean(axis=0)) / self.values.std(axis=0)
        return replace(self, values=np.where(self.categorical, self.values, scaled))


class ParsedFormula:
    """A formula whose names have been matched to the table's columns.

    Each column is replaced by a placeholder before anything is evaluated, so any column name is usable.
    """

    def __init__(self, formula: str, table: pd.DataFrame) -> None:
        if not isinstance(formula, str) or formula.count("~") > 1 or not formula.split("~")[0].strip():
            raise InputError(f'The formula must look like "outcome ~ a + b", or "outcome ~ 1"; got {formula!r}.')
        self._table, self._formula = table, formula
        self._labels: dict[str, Any] = {}
        left, _, right = formula.partition("~")
        self.outcome_name = left.strip()
        self._left, self._right = self._substitute(left).strip(), self._substitute(right).strip() or "1"
        self.outcome_columns, self.covariate_columns = (
            [label for key, label in self._labels.items() if key in side] for side in (self._left, self._right)
        )
        if shared := [
            label
            for label in self.outcome_columns
            if self._left == self._key(label) and label in self.covariate_columns
        ]:
            raise InputError(f"{shared[0]!r} is both the outcome and a covariate. Remove it from the right of the ~.")
        for power in re.finditer(r"(_c\d+_)\s*(?:\*\*|\^)\s*([\d.]+)", self._right):
            depth = sum((mark in "({") - (mark in ")}") for mark in self._right[: power.start()])
            if not depth:  # there formulaic would read it as the column crossed with itself
                raise InputError(self._restore(f"For a power of {power[1]}, write I({power[1]}**{power[2]})."))

    def _key(self, label: Any) -> str:
        key = f"_c{list(self._table.columns).index(label)}_"
        self._labels[key] = label
        return key

    def _substitute(self, text: str) -> str:
        awkward = [
            str(c).strip() for c in self._table.columns if re.fullmatch(r"[^\W\d][\w.]*( +[\w.]+)+", str(c).strip())
        ]
        spaced = "".join(rf"{re.escape(name)}(?![\w.])|" for name in sorted(awkward, key=len, reverse=True))
        tokens = rf"Q\((?P<q>{_STRING})\)|{_STRING}|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<name>{spaced}[^\W\d][\w.]*)"

        def swap(match: re.Match[str]) -> str:
            name = match["quoted"] or match["name"] or (match["q"] or "")[1:-1]
            if not name:
                return match[0]
            called = match["name"] and re.match(r"\s*(\(|=(?!=))", match.string[match.end() :])
            reserved = name in ("True", "False", "None", "and", "or", "not", "in") or name.startswith(("np.", "contr."))
            return match[0] if called or reserved else self._key(find_column(self._table, name))

        return re.sub(tokens, swap, text, flags=re.IGNORECASE)

    def _restore(self, text: str) -> str:
        return re.sub(r"_c\d+_", lambda match: str(self._labels.get(match[0], match[0])).strip(), text)

    def _frame(self, labels: list[Any], side: str) -> pd.DataFrame:
        frame = pd.DataFrame(index=pd.RangeIndex(len(self._table)))
        for label in labels:
            key, column = self._key(label), self._table[label]
            declared = re.search(rf"C\(\s*{key}", side) is not None
            if columns.looks_numeric(column) and not (declared and not pd.api.types.is_numeric_dtype(column)):
                advice = f"Correct it or leave it empty; if the column holds categories, write C({label})."
                values = columns.numeric(self._table, label, advice)
                frame[key] = np.where(np.isinf(values), np.nan, values)
            elif side is self._left and columns.is_binary(self._table, label):
                frame[key] = columns.binary(self._table, label)
            else:
                columns.warn_of_lookalikes(text := numbers.trimmed(column), label)
                if not declared:
                    columns.warn_of_measurements(text, label)
                frame[key] = pd.Series(text.to_numpy(dtype=object, na_value=np.nan), dtype=object)
        return frame

    def _failure(self, error: Exception) -> InputError:
        reason = self._restore(str(error).splitlines()[0])
        return InputError(f"The formula {self._formula!r} cannot be evaluated: {reason}")

    def outcome(self) -> Array:
        """The left side as ordinary arithmetic, with NaN wherever that is not finite."""
        if not self.outcome_columns:
            raise InputError(f"The left side of the formula {self._formula!r} names no column.")
        if self._left in self._labels and not columns.is_binary(self._table, self._labels[self._left]):
            values = columns.numeric(self._table, self._labels[self._left])
        else:
            frame = self._frame(self.outcome_columns, self._left)
            try:
                with np.errstate(all="ignore"):
                    expression = ast.parse(self._left.strip("{}").replace("^", "**"), mode="eval")
                    values = np.asarray(
                        eval(compile(expression, "<formula>", "eval"), dict(_FUNCTIONS), dict(frame)),
                        dtype=float,
                    )
            except Exception as error:  # the user's own expression can raise anything
                raise self._failure(error) from None
            if values.shape != (len(frame),):
                raise InputError(f"The left side of {self._formula!r} must give one number for each row.")
            values = np.where(frame.isna().any(axis=1), np.nan, values)
        columns.require_moderate(values, self.outcome_name)
        return np.where(np.isfinite(values), values, np.nan)

    def covariates(self, rows: RowFilter, *, every_level: bool) -> Covariates:
        """The right side for the rows that are kept, after dropping those where it is not finite."""
        frame = self._frame(self.covariate_columns, self._right)
        for key, column in frame.items():
            rows.drop(column.isna().to_numpy(), f"with {self._restore(str(key))} missing or infinite")
        rows.require_some()
        covariates = self._evaluate(frame[rows.keep], every_level)
        if not (finite := np.isfinite(covariates.values).all(axis=1)).all():
            unusable = np.zeros(len(frame), dtype=bool)
            unusable[rows.keep] = ~finite
            rows.drop(unusable, "where a covariate's expression is not finite")
            return self.covariates(rows, every_level=every_level)
        for name, values in zip(covariates.names, covariates.values.T, strict=True):
            columns.require_moderate(values, name)
        constant = np.ptp(covariates.values, axis=0) <= 1e-13 * np.abs(covariates.values).max(axis=0, initial=0)
        if constant.any():
            warn(f"Left out of the model because constant: {listing(covariates.select(constant).names)}.")
        return covariates.select(~constant)

    def _evaluate(self, frame: pd.DataFrame, every_level: bool) -> Covariates:
        levels = sum(
            column.nunique() for key, column in frame.items() if column.dtype == object or f"C({key}" in self._right
        )
        require_memory(
            40 * levels * len(frame) + 10_000 * levels**2,
            f"A model with {levels:,} levels of categorical covariates",
            "Merge levels, or check for a column of ids or free text in the formula.",
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                # Every model has its own intercepts; one here makes the first level the reference.
                terms = Formula(f"{self._right} + 1")
                matrix = model_matrix(
                    terms, frame, context=_FUNCTIONS, na_action="ignore", ensure_full_rank=not every_level
                )
                values = matrix.to_numpy(dtype=float)
        except Exception as error:
            raise self._failure(error) from None
        spec = matrix.model_spec
        kinds = {factor: state[0].value for factor, state in spec.encoder_state.items()}
        categorical = np.array([
            all(kinds.get(factor.expr) == "categorical" for factor in term.factors)
            for term, indices in spec.term_indices.items()
            for _ in indices
        ])  # fmt: skip
        names = [self._restore(name).replace("[T.", "[") for name in matrix.columns]
        return Covariates(values, names, categorical).select(np.array(matrix.columns != "Intercept"))


def matching_rows(table: pd.DataFrame, query: str) -> Array:
    """The rows for which a pandas expression, which may use `np`, is true."""
    labels = {str(label).strip().casefold(): label for label in table.columns}

    def forgiven(match: re.Match[str]) -> str:
        name = match["quoted"] or match["name"] or ""
        label = name if name in table.columns else labels.get(name.strip().casefold()) if name else None
        return match[0] if label is None or keyword.iskeyword(match[0]) else f"`{label}`"

    expression = re.sub(rf"{_STRING}|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<name>[^\W\d][\w.]*+)(?!\()", forgiven, query)
    try:
        with np.errstate(all="ignore"):
            result = pd.DataFrame(table).eval(expression, engine="python", resolvers=[{"np": np}])
    except Exception as error:  # the user's own expression can raise anything
        unknown = re.search(r"name '(?:BACKTICK_QUOTED_STRING_)?(.+)' is not defined", str(error))
        for label in table.columns:  # a stray word makes a column text, which then cannot be compared
            if not unknown and str(label) in expression and columns.looks_numeric(table[label]):
                columns.numeric(table, label)
        reason = f"there is no column {unknown[1]!r}. {suggestion(unknown[1], table.columns)}" if unknown else error
        raise InputError(f"The query {query!r} cannot be evaluated: {reason}") from None
    if not (isinstance(result, pd.Series) and pd.api.types.is_bool_dtype(result)):
        raise InputError(f'The query must be true or false for each row, as "price > 0" is; got {query!r}.')
    return result.to_numpy(dtype=bool, na_value=False)


def redundant(base: Array, candidates: Array) -> Array:
    """Which candidate columns are linear combinations of `base` and the candidates before them."""
    basis = linalg.orth(base)
    flags = []
    for column in (candidates - candidates.mean(axis=0)).T:
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)
        flags.append(np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(column))
        if not flags[-1]:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return np.array(flags, dtype=bool)


def independent_covariates(covariates: Covariates, treatment: Array, role: str) -> Covariates:
    """For models without a ridge prior: the covariates, less any that the others already determine."""
    if not covariates.names:
        return covariates
    require_separable(covariates, treatment, role)
    if (repeated := redundant(np.ones((len(treatment), 1)), covariates.values)).any():
        warn(
            "Left out of the model because collinear with earlier covariates: "
            f"{listing(covariates.select(repeated).names)}."
        )
    return covariates.select(~repeated)


def require_separable(covariates: Covariates, treatment: Array, role: str = "treatment") -> None:
    """Refuse covariates from which the treatment can be computed: no effect could be told from theirs."""
    centred = covariates.values - covariates.values.mean(axis=0)
    scaled, target = centred / np.linalg.norm(centred, axis=0), treatment - treatment.mean()
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, target)
    if rank + 2 >= len(target):
        raise InputError(f"{len(target)} rows are too few for {rank + 2} coefficients. Remove covariates or add rows.")
    if np.linalg.norm(target - scaled @ coefficients) < 1e-6 * np.linalg.norm(target):
        culprits = covariates.select(np.abs(coefficients) > 1e-4 * np.abs(coefficients).max()).names
        raise InputError(
            f"The {role} can be computed exactly from {listing(culprits, 5)}, so its effect cannot be told "
            f"from theirs. Remove that from the formula, which lists only the other covariates."
        )
