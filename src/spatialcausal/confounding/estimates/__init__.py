"""What a fit says: effects, curves, the confounder, predictions and the REML estimate."""
