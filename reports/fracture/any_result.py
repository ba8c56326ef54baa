"""The results that `ndescope fracture` can report."""

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...risk.fracture.more_results import RateFit, SurveyResult, SystemResult

AnyResult = (
    FractureResult
    | LifeResult
    | DistributionFit
    | EifsResult
    | RateFit
    | SurveyResult
    | SystemResult
)
