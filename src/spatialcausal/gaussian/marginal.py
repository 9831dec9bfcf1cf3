"""The likelihood of a linear model with its coefficients integrated out, compiled for the sampler."""

import math

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.blas import add_gram, cholesky, divide
from spatialcausal.jit import compiled


@compiled
def marginal_likelihood(
    log_theta: Array, statistics: Array, directions: Array, constant: float, fixed_precision: Array, prior_pull: Array
) -> tuple[float, Array]:
    """The log-likelihood and its gradient in `log_theta`, whose last entry is `sigma_beta` if there is a ridge.

    A row of `statistics` is log|A| and the flattened Gram matrix of [H, y] for one part, or a derivative of those.
    The same row of `directions` holds whether it is a derivative, the position of the part's noise in `log_theta`,
    the part's size, and the gradient of the coordinate that the derivative is in.
    """
    k, deviance, gradient = len(prior_pull), constant, np.zeros(len(log_theta))
    precision, inverse_root, v = np.zeros((k, k)), np.zeros((k, k)), np.zeros(k + 1)
    score, ridge = np.zeros((k, 1)), math.exp(-2 * log_theta[-1])
    for row in range(len(statistics)):
        if not directions[row, 0]:
            log_noise = log_theta[int(directions[row, 1])]
            weight, gram = math.exp(-2 * log_noise), statistics[row, 1:]
            deviance += statistics[row, 0] + 2 * directions[row, 2] * log_noise + weight * gram[-1]
            for i in range(k):
                score[i, 0] += weight * gram[i * (k + 1) + k]
                for j in range(k):
                    precision[i, j] += weight * gram[i * (k + 1) + j]
    for i in range(k):
        precision[i, i] += fixed_precision[i] if i < len(fixed_precision) else ridge
        score[i, 0] -= prior_pull[i]
        inverse_root[i, i] = 1
    deviance += cholesky(precision) + 2 * (k - len(fixed_precision)) * log_theta[-1]
    divide(precision, score, True)
    divide(precision, inverse_root, True)
    v[k] = 1
    for i in range(k):
        deviance -= score[i, 0] ** 2
        for j in range(i + 1):
            v[j] -= inverse_root[i, j] * score[i, 0]
    if not abs(deviance) < np.inf:
        return -np.inf, gradient

    # The deviance's derivative in the Gram matrix is E[vvᵀ], with v = (−b, 1).
    covariance, moment = np.zeros((k, k)), np.empty((k + 1) ** 2)
    add_gram(covariance, 1.0, inverse_root)
    for i in range(k + 1):
        for j in range(k + 1):
            moment[i * (k + 1) + j] = v[i] * v[j] + (covariance[min(i, j), max(i, j)] if max(i, j) < k else 0.0)
    for row in range(len(statistics)):
        noise, pull = int(directions[row, 1]), 0.0
        for i in range(len(moment)):
            pull += statistics[row, 1 + i] * moment[i]
        pull *= math.exp(-2 * log_theta[noise])
        if not directions[row, 0]:
            gradient[noise] += pull - directions[row, 2]
        for i in range(len(gradient)):
            gradient[i] -= 0.5 * (statistics[row, 0] + pull) * directions[row, 3 + i]
    for i in range(len(fixed_precision), k):
        gradient[-1] += ridge * moment[i * (k + 2)] - 1
    return -0.5 * deviance, gradient
