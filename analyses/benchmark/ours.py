"""Our jobs, as a user would write them. Each returns a few numbers that show what it found."""

from typing import Any

import geopandas as gpd

import spatialcausal as sc


def _findings(summary: Any, effect: str, checks: list[Any]) -> dict[str, Any]:
    sound = all(check.verdict == "pass" for check in checks if check.name in ("Convergence", "Numerical accuracy"))
    return summary.loc[effect, ["mean", "sd", "ess"]].to_dict() | {"least_ess": summary["ess"].min(), "sound": sound}


def _fitted(model: Any) -> tuple[Any, list[Any]]:
    from spatialcausal.inference.checks import fit_checks
    from spatialcausal.inference.record import Record
    from spatialcausal.inference.spec import Spec

    idata = sc.fit(model, seed=1)
    return idata, fit_checks(Record.read(idata, Spec))


def _border(formula: str, design: Any, family: str) -> dict[str, Any]:
    idata, checks = _fitted(sc.border.two_gp(formula, design, family=family))
    found = _findings(sc.border.summary(idata), "late_inverse_variance", checks)
    return found | {"solver": idata.posterior.attrs["solver"]}


def new_york(family: str = "gaussian") -> dict[str, Any]:
    from analyses.datasets import new_york_pair

    outcome = "log_price" if family == "gaussian" else "I(log_price > np.median(log_price))"
    return _border(f"{outcome} ~ building_class", new_york_pair(), family)


def points(file: str, family: str = "gaussian") -> dict[str, Any]:
    design = sc.border.Design.from_treatment(gpd.read_parquet(file), "treated", border=sc.simulate.BORDER, crs="planar")
    return _border("outcome ~ covariate", design, family)


def affine(file: str) -> dict[str, Any]:
    design = sc.confounding.Design(gpd.read_parquet(file), "exposure", crs="planar")
    idata, checks = _fitted(sc.confounding.affine_car("outcome ~ covariate", design, expected="expected"))
    return _findings(sc.confounding.summary(idata), "effect", checks)


def spatial(file: str) -> dict[str, Any]:
    design = sc.confounding.Design(gpd.read_parquet(file), "exposure", crs="planar")
    idata, checks = _fitted(sc.confounding.spatial_car("outcome ~ covariate", design, expected="expected"))
    return _findings(sc.confounding.summary(idata), "effect", checks)


def icar(file: str) -> dict[str, Any]:
    design = sc.regression.Design(gpd.read_parquet(file), "treated", crs="planar")
    idata, checks = _fitted(sc.regression.icar("price ~ covariate", design))
    return _findings(sc.regression.summary(idata), "effect", checks)
