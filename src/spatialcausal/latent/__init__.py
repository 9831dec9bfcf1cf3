"""Binary and count outcomes on a Gaussian model's linear predictor, by expectation propagation.

Each unit's likelihood is replaced by a normal working outcome with a known variance (`working`), chosen so that it
moves the unit's predictor as the real outcome does (`tilting`, `propagation`). What is left is a Gaussian model
(`model`), so all of `gaussian` applies. Its table is built with the working outcomes frozen at the hyperparameters'
mode, and then corrected for how they change away from there (`correction`, `likelihood`). Each effect is solved with
working outcomes of its own.

The method is that of Minka (2001), in the form of Rasmussen and Williams (2006), section 3.6.
"""
