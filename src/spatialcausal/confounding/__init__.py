from spatialcausal.confounding.design import Design
from spatialcausal.confounding.models import affine_car, nonspatial, spatial_car
from spatialcausal.confounding.splines import Spline
