"""A model as a function of one vector, which nutpie calls from Python.

Our models keep their heavy work inside a few operations. Compiling what is left with numba, as nutpie
would, takes longer than sampling it, so PyTensor's C backend runs it instead.
"""

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.compile.mode import Mode
from pytensor.graph import rewrite_graph
from pytensor.link.vm import VMLinker
from pytensor.tensor import TensorVariable

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.nuts import NO_DENSITY, Density, for_nutpie, run_nuts
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import quiet_compiler
from spatialcausal.progress import step


def _mode(fuse: bool = False) -> Any:
    if fuse and not pytensor.config.cxx:
        return "NUMBA"
    linker = VMLinker(allow_gc=False, use_cloop=bool(pytensor.config.cxx), lazy=False)
    return Mode(linker, "fast_run").excluding("BlasOpt", "inplace", *([] if fuse else ["fusion"]))


class VectorFunction:
    """A compiled graph that several threads may call.

    Unfused, each operation is compiled once for all models. Fusing is faster, but compiles each graph anew.
    """

    def __init__(self, position: TensorVariable, outputs: Sequence[TensorVariable], *, fuse: bool = False) -> None:
        with step("Compiling the model"), quiet_compiler(), pytensor.config.change_flags(mode=_mode()):
            self._function = compile_graph([position], outputs, mode=_mode(fuse), on_unused_input="ignore")
        self._function.trust_input, self._lock = True, threading.Lock()

    def __call__(self, position: Array) -> list[Array]:
        with self._lock:  # the function reuses its storage
            return [np.array(output) for output in self._function(position)]


class FlatModel:
    def __init__(self, model: pm.Model, start: Mapping[str, float]) -> None:
        self._model = model
        with step("Compiling the model"), quiet_compiler(), pytensor.config.change_flags(mode=_mode()):
            self._point = self._starting_point(start)
            self.start = np.concatenate([np.ravel(self._point[value.name]) for value in model.value_vars])
            names = {variable.name for variable in model.free_RVs + model.deterministics}
            self._outputs = [variable for variable in model.unobserved_value_vars if variable.name in names]
            outputs, position = join_nonshared_inputs(self._point, self._outputs, model.value_vars)
            self._expand = VectorFunction(position, outputs)

    def _starting_point(self, start: Mapping[str, float]) -> dict[str, Array]:
        overrides = {rv: np.float64(start[rv.name]) for rv in self._model.free_RVs if rv.name in start}
        with np.errstate(all="ignore"):
            point = make_initial_point_fn(model=self._model, overrides=overrides)(0)
        if all(np.isfinite(value).all() for value in point.values()):
            return point
        return self._model.initial_point(0)  # the guess lies outside a bounded prior

    @cached_property
    def _function(self) -> VectorFunction:
        with quiet_compiler(), pytensor.config.change_flags(mode=_mode()):
            (logp,), position = join_nonshared_inputs(self._point, [self._model.logp()], self._model.value_vars)
            logp = rewrite_graph(logp, include=())  # merges repeated operations, so each is differentiated once
            return VectorFunction(position, [logp, pt.grad(logp, position)])

    def density(self, position: Array) -> tuple[float, Array]:
        logp, gradient = self._function(position)
        return float(logp), gradient

    def sample(
        self, settings: Settings, *, tune: int, target_accept: float, density: Density | None = None
    ) -> dict[str, xr.Dataset]:
        """`density` is a faster equal of the model's own, which releases the interpreter while it works."""
        if not np.isfinite((density or self.density)(self.start)[0]):
            raise InputError(NO_DENSITY)
        compiled = for_nutpie(density or self.density, self.start, 1)
        groups = run_nuts(compiled, settings, tune=tune, target_accept=target_accept, cores=None if density else 1)
        return groups | {"posterior": self.constrain(groups["posterior"]["z"].values)}

    def constrain(self, positions: Array) -> xr.Dataset:
        chains, draws, _ = positions.shape
        columns = [np.empty((chains, draws, *x.shape), x.dtype) for x in self._expand(positions[0, 0].copy())]
        for index in np.ndindex(chains, draws):
            for column, value in zip(columns, self._expand(positions[index].copy()), strict=True):
                column[index] = value
        posterior = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        for variable, column in zip(self._outputs, columns, strict=True):
            named = self._model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(named)]
            posterior[variable.name] = ("chain", "draw", *dims), column
        labels = {dim: list(values) for dim, values in self._model.coords.items() if values and dim in posterior.dims}
        return posterior.assign_coords(labels)
