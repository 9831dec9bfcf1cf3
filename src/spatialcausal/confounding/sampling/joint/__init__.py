"""The joint prior of the coefficients, the confounder and the exposure, in the sampler's coordinates.

As written in the paper these mix badly: the intercept trades off with the confounder's mean, the effect with
rho, and the confounder's scale with its values. The sampler instead moves one vector, `latent`, whose entries
are nearly independent. In order, it has entries for

    p coefficients, k knots, the exposure's intercept and q coefficients, n confounders, n latent exposures,

without the parts that a model lacks. `forward` maps it to the model's parameters and their log density, Jacobian
included, and `backward` is its derivative. As PyTensor graphs the two would take a minute to compile for every model.

A name with `d` before it is the derivative, in that quantity, of whatever is being differentiated, but `d` alone
is each area's number of neighbours. The argument `c` is the `Constants`, and a name in capitals is a position in an
array. The paper is Schnell and Papadogeorgou (2020). Compile with `compiled_together`, here and in any caller.
"""

from spatialcausal.confounding.sampling.joint.car import joint_car
from spatialcausal.confounding.sampling.joint.compiling import compiled_together
from spatialcausal.confounding.sampling.joint.constants import FIRST_GIVEN, GAMMA_SD, HYPER, JOINT_EXPOSURE, Constants
from spatialcausal.confounding.sampling.joint.whole import backward, forward

__all__ = [
    "FIRST_GIVEN",
    "GAMMA_SD",
    "HYPER",
    "JOINT_EXPOSURE",
    "Constants",
    "backward",
    "compiled_together",
    "forward",
    "joint_car",
]
