"""`spatialcausal border`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import spatialcausal as sc
from spatialcausal.cli import options
from spatialcausal.cli.running import deliver, prior_spec, read_rows, running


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
    kernel: options.Kernel = "matern12",
    sentinels: Annotated[int, Option(help="Points along the border.")] = 100,
    x: options.X = None,
    y: options.Y = None,
    crs: options.Crs = None,
    query: options.Query = None,
    priors: options.Preset = "default",
    fix: options.Fix = None,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = 4,
    target_accept: options.TargetAccept = None,
) -> None:
    """Estimate the jump in an outcome across a border."""
    with running(out):
        spec = prior_spec(priors, fix)
        if regions and region_column and treated and control and not (treatment or border):
            design = sc.border.Design.from_regions(
                read_rows(data, query),
                regions,
                column=region_column,
                treated=treated,
                control=control,
                x=x,
                y=y,
                crs=crs,
                tolerance=tolerance,
            )
        elif treatment and not (regions or region_column or treated or control or tolerance):
            design = sc.border.Design.from_treatment(
                read_rows(data, query), treatment, border=border, x=x, y=y, crs=crs
            )
        else:
            raise sc.InputError(
                "Give the sides in one way: either all of --regions, --region-column, --treated and --control, "
                "or --treatment with an optional --border."
            )
        model = sc.border.two_gp(formula, design, kernel=kernel, priors=spec, sentinels=sentinels)
        deliver(sc.fit(model, draws=draws, tune=tune, chains=chains, seed=seed, target_accept=target_accept), out)
