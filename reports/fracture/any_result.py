"""The results that `ndescope fracture` can report."""

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...risk.fracture.flaw_survey import SurveyResult
from ...risk.fracture.rate_fit import RateFit
from ...risk.fracture.system import SystemResult

AnyResult = (
    FractureResult
    | LifeResult
    | DistributionFit
    | EifsResult
    | RateFit
    | SurveyResult
    | SystemResult
)
