"""What a descope report says of crack growth, on its first screen and in the terminal."""

from ...risk.assessment.crack_growth_result import CrackGrowth
from ...schemas.wording import counted, percent, significant


def flight_risk_sentences(growth: CrackGrowth | None, feature: str = "feature") -> str:
    """Empty if there is no estimate. A figure that the sample does not resolve is left out."""
    if growth is None or growth.pof_without_nde is None or growth.pof_with_nde is None:
        return ""
    if not growth.without_nde_resolved:
        return "The crack growth analysis simulated too few failures to give a probability."
    first = (
        "Crack growth, which assumes more, puts the chance that one "
        f"{feature} fails within {counted(growth.missions, 'mission')} at no more than "
        f"{percent(growth.pof_without_nde)} without the inspection."
    )
    if growth.risk_ratio is None:
        return f"{first} Its sample is too small to give the chance with the inspection."
    return (
        f"{first} That is {significant(growth.risk_ratio, 2)} times the "
        f"{percent(growth.pof_with_nde)} with the inspection."
    )
