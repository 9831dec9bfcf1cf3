"""From a formula and a table to an outcome and a matrix of covariates."""
