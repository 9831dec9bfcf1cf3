"""A marginal likelihood that costs the same to evaluate whatever the number of units.

The likelihood depends on the data only through log|A| and a small Gram matrix (`integrated`). Those statistics are
smooth in each part's shape, so they are kept on a grid (`table`, `interpolation`) and read from it (`lookup`). A table
follows the posterior (`peaks`) until it is accurate there (`growth`), and is checked against the solver at the
sampler's draws (`checking`). The same statistics serve when coefficients are `given`, and are then read with more care
(`guarded`). `tabulated.TabulatedLikelihood` puts these together.
"""
