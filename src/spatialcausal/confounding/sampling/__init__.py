"""How `fit` samples that model quickly, in other coordinates."""
