"""The joint conditional autoregression of Schnell and Papadogeorgou (2020, eq 9 and 10)."""

from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import linalg, sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_positive
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inputs.graphs.neighbors import read_neighbors
from spatialcausal.simulate.arguments import Seed, generator, require_numbers
from spatialcausal.simulate.maps import Shapes

Areas: TypeAlias = Shapes | sparse.sparray | Array  # polygons, or a square matrix of neighbours

_MOST_DENSE = 500


def adjacency_of(units: Areas) -> sparse.csr_array:
    """The graph that a `Design` would find."""
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        return read_neighbors(None, gpd.GeoDataFrame(geometry=units.geometry.values), None).adjacency
    if (sparse.issparse(units) or isinstance(units, np.ndarray)) and units.ndim == 2:
        return read_neighbors(units, pd.DataFrame(index=range(units.shape[0])), None).adjacency
    raise InputError("Give the areas as a GeoDataFrame of polygons, or as a square matrix of neighbours.")


def car_fields(
    units: Areas,
    *,
    rho: float = 0.3,
    phi_u: float = 0.5,
    phi_z: float = 0.2,
    sigma_u: float = 1.0,
    sigma_z: float = 1.0,
    seed: Seed = None,
) -> tuple[Array, Array]:
    """A confounder and an exposure's residual, drawn exactly from the model of `confounding.affine_car`.

    With W the n by n matrix of neighbours and D its row sums (1 for an island), the two fields over their sigmas are
    normal with mean 0 and precision [[D − phi_u·W, −rho·D], [−rho·D, D − phi_z·W]].

    Args:
        units: A GeoDataFrame of polygons, or a square matrix of neighbours, sparse or dense.
        rho: The correlation of the two in one area, given all other areas. Its square must be less than
            (1 − phi_u)(1 − phi_z).
        phi_u: How closely the confounder follows its neighbours, from 0 up to but not including 1.
        phi_z: The same for the exposure's residual.
        sigma_u: The confounder's sd, given everything else, in an area with one neighbour.
        sigma_z: The same for the exposure's residual.
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        The confounder and the residual, each with a value for each area.
    """
    require_numbers(rho=rho)
    require_numbers(0, phi_u=phi_u, phi_z=phi_z, sigma_u=sigma_u, sigma_z=sigma_z)
    require_positive("sigma_u", sigma_u)
    require_positive("sigma_z", sigma_z)
    if max(phi_u, phi_z) >= 1:
        raise InputError(f"phi_u and phi_z must be less than 1; got {phi_u:g} and {phi_z:g}.")
    bound = np.sqrt((1 - phi_u) * (1 - phi_z))
    if abs(rho) >= bound:
        raise InputError(f"With these phi_u and phi_z, rho must be between ±{bound:.3g}; got {rho:g}.")
    w = adjacency_of(units)
    rng = generator(seed)
    d = sparse.diags_array(np.maximum(w.sum(axis=1), 1.0))
    precision = sparse.block_array([[d - phi_u * w, -rho * d], [-rho * d, d - phi_z * w]])
    if w.shape[0] <= _MOST_DENSE:  # then a seed's data do not depend on how a sparse solver orders the areas
        upper_root = linalg.cholesky(precision.toarray())
        draw = linalg.solve_triangular(upper_root, rng.normal(size=precision.shape[0]))
    else:
        draw = SparseCholesky(precision).sample(rng, 1)
    confounder, residual = draw.reshape(2, -1)
    return sigma_u * confounder, sigma_z * residual
