"""The reports of `ndescope fracture`."""

from ndescope.risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult

AnyResult = FractureResult | LifeResult | DistributionFit | EifsResult
