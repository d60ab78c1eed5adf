"""GPyTorch kernels, which work in a GP of your own too."""

from sensorplace.kernels.posterior import PosteriorKernel
from sensorplace.kernels.site import SiteKernel

__all__ = ["PosteriorKernel", "SiteKernel"]
