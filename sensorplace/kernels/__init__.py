"""GPyTorch kernels, which work in a GP of your own too."""

from sensorplace.kernels.deformation import DeformationKernel
from sensorplace.kernels.linear_variogram import LinearVariogramKernel
from sensorplace.kernels.mix import MixKernel
from sensorplace.kernels.mixture import MixtureKernel
from sensorplace.kernels.separable import SeparableKernel
from sensorplace.kernels.site import SiteKernel

__all__ = [
    "DeformationKernel",
    "LinearVariogramKernel",
    "MixKernel",
    "MixtureKernel",
    "SeparableKernel",
    "SiteKernel",
]
