"""Telling whether draws belong to a model."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inference.record import Record, stored_specs
from spatialcausal.inference.spec import Spec

MODEL_ID = "model_id"

_ADVICE = "Pass the model that was sampled."
_HYPERPARAMETERS = ("lengthscale", "sigma_", "phi_", "rho", "overdispersion")  # how their names begin
_BYTES = 6  # few enough for a float to hold exactly


def fingerprint(record: Record[Spec]) -> int:
    """A number that changes with the model, its priors or its data. `pm.sample` keeps it with the draws.

    The data enter by rounded moments, so that the same model built on another machine gets the same number.
    """
    description = replace(record.spec, versions={}, notes=[], dropped={}, plane=None, index_names=[], model_id=0)
    parts = [description.to_json(digits=6)]
    for name, values in {"y": record.outcome, **record.data.data_vars}.items():
        numbers = np.asarray(values)
        if numbers.dtype.kind in "bif" and not str(name).startswith("index_"):
            finite = np.nan_to_num(numbers.ravel().astype(float))
            parts.append(f"{name} {numbers.shape} {np.abs(finite) @ np.linspace(1, 2, len(finite)):.7g}")
    return int.from_bytes(hashlib.sha256("\n".join(parts).encode()).digest()[:_BYTES])


def require_same_model(groups: Mapping[str, xr.Dataset], record: Record[Spec], variables: Collection[str]) -> None:
    """Refuse draws of another model. `record` is the model's, and `variables` are the names of its variables."""
    observed = groups.get("observed_data", xr.Dataset())
    if "y" in observed and not np.array_equal(observed["y"], record.outcome, equal_nan=True):
        raise InputError(f"These draws were fitted to another outcome. {_ADVICE}")
    drawn = [str(name) for name in groups["posterior"]]
    missing = [name for name in record.spec.hyperparameters if name not in drawn]
    if missing:
        raise InputError(f"The posterior has no draws of {listing(missing)}. {_ADVICE}")

    fitted = stored_specs(groups, Spec)
    for spec in fitted:
        if (spec.question, spec.model) != (record.spec.question, record.spec.model):
            raise InputError(f"These draws are of the model {spec.model}, not {record.spec.model}. {_ADVICE}")
    data = groups.get("constant_data", xr.Dataset())
    marks = {int(data[MODEL_ID].item())} if MODEL_ID in data else {spec.model_id for spec in fitted if spec.model_id}
    if marks - {record.spec.model_id}:
        raise InputError(f"These draws are of a model with other options, priors or data. {_ADVICE}")
    if marks:
        return
    foreign = [name for name in drawn if name.startswith(_HYPERPARAMETERS) and name not in variables]
    if foreign:
        raise InputError(f"The posterior has draws of {listing(foreign)}, which this model lacks. {_ADVICE}")
    warn(
        f"These draws do not carry the {MODEL_ID} that pm.sample keeps in constant_data, so only their names could be "
        "checked. Make sure that they are of this model."
    )
