"""The differences between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0 announces ArviZ 1 once a day
    import arviz as az

ArvizData = Any  # `arviz.InferenceData` under ArviZ 0, `xarray.DataTree` under ArviZ 1

_USES_DATATREE = not az.__version__.startswith("0.")


def is_arviz(value: object) -> bool:
    return isinstance(value, xr.DataTree if _USES_DATATREE else xr.DataTree | az.InferenceData)


def to_groups(idata: ArvizData) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    if not _USES_DATATREE and isinstance(idata, az.InferenceData):
        return {name: idata[name] for name in idata.groups()}
    raise InputError(
        f"Expected the ArviZ data that spatialcausal.fit or spatialcausal.load returns; got {type(idata).__name__}."
    )


def from_groups(groups: Mapping[str, xr.Dataset]) -> ArvizData:
    return xr.DataTree.from_dict(dict(groups)) if _USES_DATATREE else az.InferenceData(**groups)


def drop_repeated_outcomes(model: Any) -> None:
    """PyMC 5.28's sample_posterior_predictive lists the outcome a second time, which breaks `model.logp`."""
    while len(set(model.observed_RVs)) < len(model.observed_RVs):
        model.observed_RVs.pop()


def computing_log_likelihood() -> bool:
    """Whether `pm.compute_log_likelihood` is the caller. It asks for the same logp as a sampler, with no other sign."""
    frame = inspect.currentframe()
    while frame is not None:
        in_pymc = frame.f_globals.get("__name__", "").startswith("pymc.")
        if in_pymc and frame.f_code.co_name == "compute_log_density":
            return bool(frame.f_locals.get("kind") == "likelihood")
        frame = frame.f_back
    return False


def mixing(draws: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """R-hat and bulk effective sample size."""
    logger = logging.getLogger("arviz")
    level = logger.level
    logger.setLevel(logging.ERROR)  # too few chains or draws: our own check says so in words
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return az.rhat(draws), az.ess(draws)
    finally:
        logger.setLevel(level)


def prior_sensitivity(draws: Array, log_prior: Array) -> float:
    """ArviZ's power-scaling diagnostic for one quantity. Both arrays are by chain and draw."""
    groups = {"posterior": draws, "log_prior": log_prior}
    coords = {"chain": range(draws.shape[0]), "draw": range(draws.shape[1])}
    data = from_groups({name: xr.Dataset({"x": (("chain", "draw"), x)}, coords) for name, x in groups.items()})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # weights this near to equal have no tail to fit
        result = az.psense(data, group="prior") if _USES_DATATREE else az.psens(data, component="prior")
    return float(result["x"])


@contextmanager
def quiet_compiler() -> Iterator[None]:
    """Hide PyTensor's notice that its C backend has no BLAS, which our graphs never call."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*could not link to a BLAS")
        yield


def run_as_python(op_type: type) -> None:
    """Let the numba backend, PyMC 6's default, call an Op's `perform` without warning that it does."""
    from pytensor.link.numba.dispatch import basic

    def implement(op: Any, node: Any, **kwargs: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Numba will use object mode")
            return basic.generate_fallback_impl(op, node, **kwargs)

    basic.numba_funcify.register(op_type, implement)
