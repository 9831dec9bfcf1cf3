"""The five models of Schnell and Papadogeorgou (2020), by what each one assumes."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Variant:
    """One of the models.

    Attributes:
        name: What users type, and what a saved fit stores.
        meaning: What its estimate adjusts for, for the report.
        has_confounder: Whether the linear predictor has the spatial term U.
        models_exposure: Whether the exposure has a CAR model of its own.
        correlated: Whether U may be correlated with the exposure's residual, by rho.
        restricted: Whether U must be the smoother of the two: phi_z < phi_u.
    """

    name: str
    meaning: str
    has_confounder: bool = True
    models_exposure: bool = False
    correlated: bool = False
    restricted: bool = False


_UNRELATED = "This model allows for a spatial pattern, but assumes that it is unrelated to the exposure."
_ADJUSTED = (
    "This model adjusts for an unmeasured spatial confounder. It cannot tell one from a spatial mediator, "
    "and misses any confounder that is not spatial."
)

NONSPATIAL = Variant(name="nonspatial", meaning="This model adjusts for the covariates only.", has_confounder=False)
SPATIAL = Variant(name="spatial", meaning=_UNRELATED)
SPATIAL_RS = Variant(name="spatial-rs", meaning=_UNRELATED, models_exposure=True, restricted=True)
AFFINE = Variant(name="affine", meaning=_ADJUSTED, models_exposure=True, correlated=True)
AFFINE_RS = Variant(name="affine-rs", meaning=_ADJUSTED, models_exposure=True, correlated=True, restricted=True)

VARIANTS = {variant.name: variant for variant in (NONSPATIAL, SPATIAL, SPATIAL_RS, AFFINE, AFFINE_RS)}
