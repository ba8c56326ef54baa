"""The reports of `ndescope fracture`."""

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult

AnyResult = FractureResult | LifeResult | DistributionFit | EifsResult
