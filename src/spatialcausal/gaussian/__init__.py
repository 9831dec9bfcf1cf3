"""Gaussian models on plain arrays. Nothing here knows PyMC or GeoPandas.

The model is y = Hb + e, with Cov(e) = sigma_noise² · A. In the order that a fit uses them:

    kernels/        correlation as a function of distance
    solvers/        log|A| and A⁻¹ times a matrix, for each kind of A, behind one interface
    model.py        the linear model that joins H, the priors of b and a solver
    likelihood/     its likelihood with b integrated out, tabulated so that the sampler never calls a solver
    conditioning/   the posterior of effects, given the sampler's draws of the hyperparameters
    algebra/        the matrix routines under all of these
"""
