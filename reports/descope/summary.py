"""A study's result in a few lines of plain text."""

from ...risk.assessment.result import DescopeResult
from ...schemas.wording import confidence, counted, group_name, nines, p_value, percent, shortened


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
    if result.tail and result.tail.upper_bound is not None:
        lines.append(
            f"From flaw sizes: at most {percent(result.tail.upper_bound)} above the critical "
            f"size of {result.tail.critical:.3g}."
        )
    growth = result.fracture
    if growth and growth.pof_with_nde is not None and growth.pof_without_nde is not None:
        lines.append(
            f"From crack growth: at most {percent(growth.pof_without_nde)} fail within "
            f"{counted(growth.missions, 'mission')} without the inspection, and "
            f"{percent(growth.pof_with_nde)} with it."
        )
    lines += [f"- [{concern.code}] {shortened(concern.text, 600)}" for concern in result.concerns]
    return "\n".join(lines)
