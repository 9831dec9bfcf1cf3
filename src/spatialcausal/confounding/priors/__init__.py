"""The priors: their scales, their variables, and their densities at the draws."""
