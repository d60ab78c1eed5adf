"""GPyTorch kernels, which work in a GP of your own too."""

from sensorplace.kernels.mix import MixKernel
from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.kernels.site import SiteKernel

__all__ = ["MixKernel", "PosteriorKernel", "SiteKernel"]
