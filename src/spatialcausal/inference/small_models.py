"""Sampling a model with only a handful of parameters.

Compiling such a model with numba takes longer than sampling it. So nutpie calls a lightly compiled graph
from Python, in coordinates that make the posterior roughly a standard normal.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.compile.mode import Mode
from scipy import optimize

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inference.nuts import run_nuts
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import quiet_compiler
from spatialcausal.progress import step


class SmallModel:
    def __init__(self, model: pm.Model, start: Mapping[str, float]) -> None:
        self._model = model
        # Fusing would bake the priors' constants into C code, and so recompile for every data set.
        mode = Mode("cvm" if pytensor.config.cxx else "vm", "fast_run").excluding("fusion", "BlasOpt", "inplace")
        with step("Compiling the model"), quiet_compiler(), pytensor.config.change_flags(mode=mode):
            point = self._starting_point(start)
            self._start = np.concatenate([np.ravel(point[value.name]) for value in model.value_vars])
            names = {variable.name for variable in model.free_RVs + model.deterministics}
            self._outputs = [variable for variable in model.unobserved_value_vars if variable.name in names]
            (logp, *outputs), position = join_nonshared_inputs(point, [model.logp(), *self._outputs], model.value_vars)
            self._density = compile_graph([position], [logp, pt.grad(logp, position)], mode=mode)
            self._expand = compile_graph([position], outputs, mode=mode)
        self._density.trust_input = self._expand.trust_input = True

    def _starting_point(self, start: Mapping[str, float]) -> dict[str, Array]:
        overrides = {rv: np.float64(start[rv.name]) for rv in self._model.free_RVs if rv.name in start}
        with np.errstate(all="ignore"):
            point = make_initial_point_fn(model=self._model, overrides=overrides)(0)
        if all(np.isfinite(value).all() for value in point.values()):
            return point
        return self._model.initial_point(0)  # the guess lies outside a bounded prior

    def _cost(self, position: Array) -> tuple[float, Array]:
        logp, gradient = self._density(position)
        return (-float(logp), -gradient) if np.isfinite(logp) else (1e300, np.zeros(len(position)))

    def _normal_approximation(self) -> tuple[Array, Array]:
        best = optimize.minimize(self._cost, self._start, jac=True)
        if best.fun >= 1e300:
            raise InputError("The model has no finite density at its starting point. Check any priors you set.")
        nudges = 1e-3 * np.eye(len(best.x))
        hessian = np.array([self._cost(best.x + h)[1] - self._cost(best.x - h)[1] for h in nudges]) / 2e-3
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return best.x, (directions / np.sqrt(np.maximum(curvatures, 0.25))) @ directions.T

    def sample(self, settings: Settings) -> dict[str, xr.Dataset]:
        mode, root = self._normal_approximation()

        def density(z: Array) -> tuple[float, Array]:
            logp, gradient = self._density(mode + root @ z)
            return float(logp), gradient @ root

        compiled = from_pyfunc(
            len(mode),
            lambda: density,
            lambda *_: lambda z: {"z": np.array(z)},
            [np.dtype(float)],
            [mode.shape],
            ["z"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, len(mode)),
        )
        # One core: the density is Python code, and a second thread would only wait for the interpreter.
        groups = run_nuts(compiled, settings, tune=300, target_accept=0.85, cores=1)
        groups["posterior"] = self._constrain(mode + groups["posterior"]["z"].values @ root)
        return groups

    def _constrain(self, positions: Array) -> xr.Dataset:
        chains, draws, size = positions.shape
        columns = zip(*(self._expand(position) for position in positions.reshape(-1, size)), strict=True)
        posterior = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        for variable, column in zip(self._outputs, columns, strict=True):
            named = self._model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(named)]
            posterior[variable.name] = (
                ("chain", "draw", *dims),
                np.reshape(column, (chains, draws, *column[0].shape)),
            )
        labels = {dim: list(values) for dim, values in self._model.coords.items() if values and dim in posterior.dims}
        return posterior.assign_coords(labels)
