"""The papers' formulas with whole matrices and plain inverses. It shares no code with the package."""

import numpy as np

PROFILES = {
    "se": lambda d: np.exp(-(d**2) / 2),
    "matern12": lambda d: np.exp(-d),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 * d**2 / 3) * np.exp(-(5**0.5) * d),
    "rational_quadratic": lambda d: (1 + d**2 / 4) ** -2,
}


class DenseBorder:
    def __init__(self, table, covariates, theta, kernel="matern12", intercept_sd=1000.0):
        self.points, self.y = table[["x", "y"]].to_numpy(), table["price"].to_numpy()
        self.sign = 2 * table["north"].to_numpy() - 1
        self.theta, self.kernel, self.intercept_variance = theta, kernel, intercept_sd**2
        rest = theta["sigma_beta"] ** 2 * covariates @ covariates.T + theta["sigma_noise"] ** 2 * np.eye(len(table))
        shared = self.k(self.points, self.points)
        self.covariance = shared * np.equal.outer(self.sign, self.sign) + rest
        self.null_covariance = shared + rest

    def k(self, a, b):
        distances = np.linalg.norm(a[:, None] - b, axis=2) / self.theta["lengthscale"]
        return self.intercept_variance + self.theta["sigma_spatial"] ** 2 * PROFILES[self.kernel](distances)

    def cliff(self, places):
        """The matrix that takes y to the posterior mean, and the posterior covariance."""
        cross = self.k(places, self.points) * self.sign
        smoother = np.linalg.solve(self.covariance, cross.T).T
        return smoother, 2 * self.k(places, places) - smoother @ cross.T

    def late(self, places, weights):
        """Mean, sd, null sd and unit weights."""
        smoother, covariance = self.cliff(places)
        u = weights @ smoother
        return u @ self.y, np.sqrt(weights @ covariance @ weights), np.sqrt(u @ self.null_covariance @ u), u

    def robust_sd(self, places, weights):
        _, sd, null_sd, u = self.late(places, weights)
        precision = np.linalg.inv(self.covariance)
        squares = (precision @ self.y) ** 2 / precision.diagonal()
        return np.sqrt(max(sd, null_sd) ** 2 + self.theta["sigma_noise"] ** 2 * u**2 @ (squares - 1))
