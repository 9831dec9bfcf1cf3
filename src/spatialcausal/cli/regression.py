"""`spatialcausal regression`."""

from typing import Annotated, Any

from typer import Option

import spatialcausal as sc
from spatialcausal.cli import options
from spatialcausal.cli.running import assignments, deliver, fitted, prior_spec, read_rows, running
from spatialcausal.errors import require_choice

_STRUCTURES = ("independent", "random-effects", "icar", "gp")


def regression(
    data: options.Data,
    formula: options.Formula,
    treatment: Annotated[str, Option(metavar="COL", help="A 0/1 column, or a dose.")],
    out: options.Out,
    structure: Annotated[str, Option(help=f"{', '.join(_STRUCTURES)}.")],
    group: Annotated[str | None, Option(metavar="COL", help="The groups, for random-effects.")] = None,
    kernel: options.Kernel = "matern12",
    solver: options.Solver = "auto",
    neighbors: options.Neighbors = None,
    id: options.Id = None,
    nearest: Annotated[int | None, Option(metavar="N", help="For icar: the N nearest, not Delaunay.")] = None,
    weighting: Annotated[
        bool, Option("--weighting", help="Spatial weighting on the structure's eigenvectors, in place of regression.")
    ] = False,
    eigenvectors: Annotated[
        list[str] | None, Option(metavar="[STRUCTURE=]N", help="For --weighting: how many [10]. Repeatable.")
    ] = None,
    basis: Annotated[str | None, Option(help="For --weighting: linear, squares or interactions.")] = None,
    tolerance: Annotated[float | None, Option(help="For --weighting: the imbalance allowed, in sds [search].")] = None,
    x: options.X = None,
    y: options.Y = None,
    crs: options.Crs = None,
    query: options.Query = None,
    priors: options.Preset = "default",
    fix: options.Fix = None,
    best_fit: options.BestFit = False,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = 4,
    target_accept: options.TargetAccept = None,
) -> None:
    """Fit a spatial regression and show what it compares, or estimate by spatial weighting."""
    from spatialcausal.gaussian.kernels import KERNELS  # needs SciPy, which --help should not wait for

    with running(out):
        require_choice("structure", structure.replace("_", "-"), _STRUCTURES)
        require_choice("kernel", kernel, KERNELS)
        name, spec = structure.replace("-", "_"), prior_spec(priors, fix)
        design = sc.regression.Design(
            read_rows(data, query),
            treatment,
            group=group,
            neighbors=neighbors,
            id=id,
            nearest=nearest,
            x=x,
            y=y,
            crs=crs,
        )
        if solver != "auto" and (weighting or name != "gp"):
            raise sc.InputError("--solver goes with a regression of --structure gp.")
        if not weighting:
            if eigenvectors or basis or tolerance is not None:
                raise sc.InputError("--eigenvectors, --basis and --tolerance go with --weighting.")
            model = getattr(sc.regression, name)(
                formula, design, priors=spec, **{"kernel": kernel, "solver": solver} if name == "gp" else {}
            )
            sampling = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "target_accept": target_accept}
            deliver(fitted(model, best_fit=best_fit, **sampling), out)
            return
        lengthscale = spec.pop("lengthscale", None)
        if spec != {"preset": "default"} or tune or target_accept or best_fit:
            raise sc.InputError("--weighting has no priors and no sampler. Only the lengthscale can be fixed.")
        settings: dict[str, Any] = {"basis": basis, "tolerance": tolerance, "draws": draws, "lengthscale": lengthscale}
        settings = {option: value for option, value in settings.items() if value is not None}
        counts = _counts(name, eigenvectors or [])
        idata = sc.regression.spatial_weighting(
            formula, design, eigenvectors=counts, kernel=kernel, chains=chains, seed=seed, **settings
        )
        deliver(idata, out)


def _counts(structure: str, given: list[str]) -> dict[str, Any]:
    named = assignments("--eigenvectors", [text if "=" in text else f"{structure}={text}" for text in given], "icar=10")
    counts = {name.replace("-", "_"): int(count) if count.is_integer() else count for name, count in named.items()}
    return counts if structure == "independent" else {structure: 10, **counts}
