"""The README's figure: one picture of each question, on simulated data."""

from matplotlib.figure import Figure

import spatialcausal as sc
from analyses.output import save_figure
from spatialcausal import border, confounding, regression, simulate


def main() -> None:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    first, second, third = figure.subplots(1, 3)

    houses = simulate.border_data(1500, effect=lambda x, y: 0.2 + x / 700, sigma_spatial=0.3, seed=1)
    sides = border.Design.from_treatment(houses, "treated", border=simulate.BORDER)
    border.plot_cliff(sc.fit(border.two_gp("outcome ~ covariate", sides), seed=1), ax=first)
    first.set_title("How far does it jump at the border?", pad=32)

    sites = regression.Design(simulate.regression_data(300, seed=1), "treated")
    regression.plot_unit_weights(sc.fit(regression.gp("outcome ~ covariate", sites), seed=1), ax=second)
    second.set_title("What does a regression compare?", pad=32)

    counts = simulate.confounding_data(1200, effect=0, beta=0.3, rho=0.2, phi_u=0.9, sigma_u=0.6, expected=30, seed=1)
    areas = confounding.Design(counts, "exposure")
    builders = (confounding.nonspatial, confounding.spatial_car, confounding.affine_car)
    fits = [sc.fit(build("outcome ~ covariate", areas, expected="expected"), seed=1) for build in builders]
    confounding.plot_comparison(fits, ax=third)
    third.set_title("Is there an effect? (The truth is 0.)", pad=32)
    save_figure(figure, "overview")


if __name__ == "__main__":
    main()
