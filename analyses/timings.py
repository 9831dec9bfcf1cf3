"""Wall time and peak memory of each command, from CSV to report.

Run it twice after installing: the first run fills the compile caches.
"""

import tempfile
from pathlib import Path

import pandas as pd

from analyses import datasets
from analyses.benchmark.measuring import measure
from analyses.output import save_table


def commands() -> dict[str, list[object]]:
    sales = [
        *("border", datasets.path("nyc/sales.csv"), "--formula", "np.log(sale_price / gross_sqft) ~ building_class"),
        *("--query", "3 <= np.log(sale_price / gross_sqft) <= 8", "--region-column", "SchoolDist"),
        *("--regions", datasets.path("nyc/school_districts.geojson"), "--treated", 19, "--control", 27),
    ]
    plants = [
        *("regression", datasets.path("power_plants/plants.csv"), "--treatment", "SnCR", "--group", "state"),
        *("--formula", f"1000 * mean4maxOzone ~ {datasets.PLANT_COVARIATES}", "--structure"),
    ]
    counties = [datasets.path("counties/data-combined.csv"), "--id", "FIPS"]
    counties += ["--neighbors", datasets.path("counties/data-adjacency.csv")]
    joint = [
        *("confounding", *counties, "--formula", datasets.COUNTY_FORMULA, "--exposure", "PCT_HHNV1MI"),
        *("--expected", "Expected", "--censored-below", 10, "--log-exposure"),
    ]
    rates = datasets.COUNTY_FORMULA.replace("Deaths", "np.log(Deaths / Expected)")
    return {
        "border, districts 19 and 27": sales,
        **{f"regression, plants, {name}": [*plants, name] for name in ("independent", "random-effects", "icar", "gp")},
        "spatial weighting, plants": [*plants, "gp", "--weighting"],
        "regression, counties, icar": [
            *("regression", *counties, "--formula", rates, "--treatment", "PCT_HHNV1MI", "--structure", "icar")
        ],
        "confounding, counties, affine-rs": joint,
        "the same, published priors": [*joint, "--priors", "published"],
    }


def timed(arguments: list[object], out: Path) -> dict[str, str]:
    command = ["spatialcausal", *arguments, "--seed", 1, "--out", out]
    measure(command)  # fills the compile caches
    result = measure(command)
    summary = pd.read_csv(out / "summary.csv", index_col="quantity")
    row = {"seconds": f"{result['seconds']:.0f}", "peak GB": f"{result['gigabytes']:.1f}"}
    if "ess" in summary:
        effect = summary.loc["effect" if "effect" in summary.index else "late_inverse_variance", "ess"]
        row |= {"ESS of the effect": f"{effect:,.0f}", "least ESS": f"{summary['ess'].min():,.0f}"}
        row["greatest R-hat"] = f"{summary['r_hat'].max():.3f}"
    return row


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = {name: timed(arguments, Path(folder)) for name, arguments in commands().items()}
    save_table(pd.DataFrame(rows).T, "timings")


if __name__ == "__main__":
    main()
