"""`spatialcausal demo`, on real data that ship with libpysal."""

from importlib.util import find_spec
from pathlib import Path

import typer

import spatialcausal as sc
from spatialcausal.cli import options
from spatialcausal.cli.running import deliver, running


def bundled(name: str) -> Path:
    """Found on disk, since libpysal's own look-up may go to the network."""
    spec = find_spec("libpysal")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "examples" / name


def demo(out: options.Out = Path("results/demo"), seed: options.Seed = 1) -> None:
    """Run on bundled real data, with no network."""
    with running(out):
        typer.echo(
            "Do house prices jump on leaving Baltimore? 211 sales from 1978 (Dubin 1992); CITCOU is 1 outside the city."
        )
        design = sc.border.Design.from_treatment(bundled("baltim/baltim.shp"), "CITCOU", crs="planar")
        model = sc.border.two_gp("np.log(PRICE) ~ np.log(SQFT) + NBATH + AGE + np.log(LOTSZ) + DWELL", design)
        deliver(sc.fit(model, seed=seed), out)
