"""Gaussian-process surfaces on any number of units, in time and memory that grow about in proportion.

This is a block Vecchia approximation of the surfaces themselves (Katzfuss and Guinness 2021), whose
conditioning sets nest in a tree. Inference under it is then exact, in one pass from the leaves to the root,
and places without data belong to the same model as the units.

Read `tree` for the nodes, `dissection` for where they lie, `prior` for the approximation, `passes` for inference, and
`solver` for how they make a `Structure`. The compiled loops are in `knots` and `elimination`.
"""
