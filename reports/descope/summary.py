"""A study's result in a few lines of plain text."""

from ...risk.assessment.result import DescopeResult
from ...schemas.wording import confidence, counted, group_name, nines, p_value, percent, shortened
from ..fracture.flight_risk_text import flight_risk_sentences


def summary(result: DescopeResult) -> str:
    """The bound, the two verdicts and each concern. Warnings are the caller's to show."""
    risk, similitude, control = result.risk, result.similitude, result.process_control
    simulated = " (simulated data)" if result.study.simulated else ""
    feature = shortened(result.study.feature, 40)
    lines = [shortened(result.study.title, 200) + simulated]
    if similitude.status == "dissimilar":
        worst = similitude.worst
        lines.append(
            f"Worst part: at most {percent(worst.upper_bound)} per {feature} on "
            f"{group_name('part_number', worst.value)} ({nines(worst.nines)} nines, "
            f"likelihood {worst.likelihood})."
        )
    lines += [
        f"{counted(risk.crack_like, 'crack-like rejection')} in "
        f"{counted(risk.inspections, 'inspection')}: at most {percent(risk.upper_bound)} per "
        f"{feature} at {confidence(risk.confidence)} confidence ({nines(risk.nines)} nines, "
        f"likelihood {risk.likelihood}).",
        f"Process control: {control.status.replace('_', ' ')} ({p_value(control.p_value)}). "
        f"Similitude: {similitude.status.replace('_', ' ')} ({p_value(similitude.p_value)}).",
    ]
    if beside := result.headline_if_clustered:
        whose = "worst part's" if similitude.status == "dissimilar" else "same"
        lines.append(
            f"Allowing for cracks that come in clusters, the {whose} bound is "
            f"{percent(beside.upper_bound)} (likelihood {beside.likelihood})."
        )
    if result.tail and result.tail.upper_bound is not None:
        lines.append(
            f"From flaw sizes, the chance of a flaw above the critical size of "
            f"{result.tail.critical:.3g} is at most {percent(result.tail.upper_bound)}."
        )
    if result.fracture and (sentences := flight_risk_sentences(result.fracture, feature)):
        lines.append(sentences)
    lines += [f"- [{concern.code}] {shortened(concern.text, 600)}" for concern in result.concerns]
    return "\n".join(lines)
