"""Do children who sleep under a bed net have less malaria, in 65 Gambian villages?

The published figures are those of Diggle, Moyeed, Rowlingson and Thomson (2002), as quoted by Xiangyun Huang (2019).
Their model has a Matérn process and five area indicators, which these data lack. The column `treated` says that the
net is treated with insecticide. It is a covariate, so the effect is that of an untreated net.
"""

import numpy as np
import pandas as pd

import spatialcausal as sc
from analyses.datasets import gambian_children
from analyses.glm import clustered_glm
from analyses.output import save_table, with_interval
from spatialcausal import regression

COVARIATES = ["years", "treated", "green", "phc"]
BUILDERS = regression.gp, regression.random_effects, regression.independent
EFFECT = "log odds ratio of a net"


def plain_glm(children: pd.DataFrame) -> pd.Series:
    columns = np.column_stack([np.ones(len(children)), children[["netuse", *COVARIATES]]])
    b, se = clustered_glm(children["pos"].to_numpy(), columns, children["village"].to_numpy(), "binomial")
    return pd.Series({"mean": b[1], "lower": b[1] - 1.96 * se[1], "upper": b[1] + 1.96 * se[1]})


def main() -> None:
    children, rows = gambian_children(), {}
    design = regression.Design(children, "netuse", group="village", x="x", y="y", crs=32628)
    for build in BUILDERS:
        idata = sc.fit(build(f"pos ~ {' + '.join(COVARIATES)}", design, family="binomial"), seed=1)
        summary = regression.summary(idata)
        rows[build.__name__] = {
            EFFECT: with_interval(summary.loc["effect"], 2),
            "risk difference": with_interval(summary.loc["difference"]),
            "risk ratio": with_interval(summary.loc["ratio"], 2),
            "sigma_spatial": with_interval(summary.loc["sigma_spatial"], 2) if "sigma_spatial" in summary.index else "",
            "cautions": ", ".join(check.name for check in regression.checks(idata) if check.verdict != "pass"),
        }
    rows["logistic GLM, clustered by village"] = {EFFECT: with_interval(plain_glm(children), 2)}
    rows["published, second-hand"] = {EFFECT: "-0.36 (-0.67, -0.04)", "sigma_spatial": "0.77"}
    save_table(pd.DataFrame(list(rows.values()), index=list(rows)), "gambia")


if __name__ == "__main__":
    main()
