"""`spatialcausal border`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import spatialcausal as sc
from spatialcausal.cli import options
from spatialcausal.cli.running import deliver, fitted, prior_spec, read_rows, running
from spatialcausal.errors import require_choice


def border(
    data: options.Data,
    formula: options.Formula,
    out: options.Out,
    regions: Annotated[Path | None, Option(metavar="FILE", help="Polygons of the regions.")] = None,
    region_column: Annotated[str | None, Option(metavar="COL", help="Their id column.")] = None,
    treated: Annotated[list[str] | None, Option(metavar="ID", help="The treated region. Repeatable.")] = None,
    control: Annotated[list[str] | None, Option(metavar="ID", help="The control region. Repeatable.")] = None,
    tolerance: Annotated[float | None, Option(help="Widest gap or overlap that counts as border [10 m].")] = None,
    treatment: Annotated[str | None, Option(metavar="COL", help="Instead of regions: a 0/1 column.")] = None,
    border: Annotated[Path | None, Option(metavar="FILE", help="Its border line. Inferred if absent.")] = None,
    all_pairs: Annotated[bool, Option("--all-pairs", help="Every border between the regions that have units.")] = False,
    model: Annotated[str, Option(help="two-gp, or one-gp for a constant jump.")] = "two-gp",
    trend: Annotated[bool, Option("--trend", help="Add linear trends in the coordinates.")] = False,
    separate: Annotated[bool, Option("--separate", help="Give each side its own hyperparameters.")] = False,
    cluster: Annotated[str | None, Option(metavar="COL", help="Units that share a random intercept.")] = None,
    kernel: options.Kernel = "matern12",
    solver: options.Solver = "auto",
    sentinels: Annotated[int, Option(help="Points along the border.")] = 100,
    x: options.X = None,
    y: options.Y = None,
    crs: options.Crs = None,
    query: options.Query = None,
    priors: options.Preset = "default",
    fix: options.Fix = None,
    best_fit: options.BestFit = False,
    thorough: options.Thorough = False,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = 4,
    target_accept: options.TargetAccept = None,
) -> None:
    """Estimate the jump in an outcome across a border."""
    with running(out):
        require_choice("model", model, ("two-gp", "one-gp"))
        settings: dict[str, Any] = {"kernel": kernel, "trend": trend, "cluster": cluster, "sentinels": sentinels}
        settings["solver"] = solver
        settings["priors"], place = prior_spec(priors, fix), {"x": x, "y": y, "crs": crs}
        by_regions: dict[str, Any] = {"column": region_column, "tolerance": tolerance, **place}
        builder = sc.border.two_gp if model == "two-gp" else sc.border.one_gp
        if all_pairs:
            if not (regions and region_column) or treated or control or treatment or border:
                raise sc.InputError("--all-pairs takes --regions and --region-column, and no sides.")
            if separate or thorough or model != "two-gp":
                raise sc.InputError("--separate, --thorough and --model are for one border, not for --all-pairs.")
            everywhere = sc.border.Regions(read_rows(data, query), regions, **by_regions)
            built = sc.border.many_regions(formula, everywhere, **settings)
        elif regions and region_column and treated and control and not (treatment or border):
            rows = read_rows(data, query)
            design = sc.border.Design.from_regions(rows, regions, treated=treated, control=control, **by_regions)
            built = builder(formula, design, separate=separate, **settings)
        elif treatment and not (regions or region_column or treated or control) and tolerance is None:
            design = sc.border.Design.from_treatment(read_rows(data, query), treatment, border=border, **place)
            built = builder(formula, design, separate=separate, **settings)
        else:
            raise sc.InputError(
                "Give the sides in one way: either all of --regions, --region-column, --treated and --control, "
                "or --treatment with an optional --border."
            )
        sampling = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "target_accept": target_accept}
        deliver(fitted(built, best_fit=best_fit, **sampling), out, thorough=thorough)
