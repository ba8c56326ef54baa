"""Defines the dataclasses of a study's result, from which result.json and the report are made.

Nothing here depends on the clock or on where the files are, and no list grows with the number
of records.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from ...schemas.findings import Finding, findings_field
from ...schemas.tally import Counts
from ..assumptions import Homogeneity
from ..bounds import Bound, Level
from ..planning import Plan
from ..process_control import DetectableRise
from ..tail_estimate import TailEstimate
from .audit_trail import Audit
from .crack_growth_result import CrackGrowth


@dataclass(frozen=True)
class Change:
    """A declared process change. At most one change has the effect `restarts`."""

    date: date
    description: str
    effect: Literal["earlier", "restarts", "after_window"]


@dataclass(frozen=True)
class Scope:
    """The study's settings. `first_day` and `last_day` span the counted inspections."""

    title: str
    simulated: bool
    feature: str
    start: date | None
    end: date | None
    first_day: date
    last_day: date
    matrix: str
    matrix_limits: tuple[float, ...]
    process_changes: tuple[Change, ...]


@dataclass(frozen=True)
class Part(Bound):
    """The bound for one part number. `per_part` is that bound rolled up over a part's features."""

    part_number: str | None
    initial_rejections: int
    per_part: Level | None


@dataclass(frozen=True)
class Group(Bound):
    """The records that share one value of a field."""

    value: str | None
    initial_rejections: int


@dataclass(frozen=True, kw_only=True)
class Comparison(Homogeneity):
    """Whether a field's groups share one rate. `groups` holds at most the 30 most suspect.

    `worst` has the highest bound, and `suspect` the most surprising excess of rejections.
    """

    field: str
    group_count: int
    groups: tuple[Group, ...]
    worst: Group
    suspect: Group | None


@dataclass(frozen=True, kw_only=True)
class Similitude(Comparison):
    """The comparison of parts, and `by` each other field that the study names."""

    by: tuple[Comparison, ...]
    methods: tuple[str, ...]
    materials: tuple[str, ...]


@dataclass(frozen=True)
class SuspectWindow:
    """The date range whose rejection rate differs most from the rest of the history."""

    first_day: date
    last_day: date
    inspections: int
    rejections: int
    expected: float


@dataclass(frozen=True)
class Verdict:
    """The scan test's verdict on one kind of rejection."""

    status: Literal["stable", "unstable", "insufficient_data"]
    p_value: float | None
    window: SuspectWindow | None
    detectable_rise: DetectableRise | None


@dataclass(frozen=True)
class PartVerdict:
    """The scan test of one part number. `p_value` is adjusted for multiple comparisons."""

    part_number: str | None
    events: int
    status: Literal["stable", "unstable"]
    p_value: float
    window: SuspectWindow | None


@dataclass(frozen=True)
class BaselineCheck:
    """Later data against a frozen baseline, by Fisher's one-sided test or by whole clusters."""

    status: Literal["above_baseline", "no_rise_found", "insufficient_data"]
    p_value: float | None
    end: date
    inspections: int
    crack_like: int
    later_inspections: int
    later_crack_like: int


@dataclass(frozen=True)
class Sequential:
    """The sequential test for a rise in the rate, which stays valid when repeated nightly.

    `e_value` is the evidence at the latest of the `events`, and `peak` its maximum so far. `alarm`
    is raised on `alarm_on`, the day on which the e-value first reached `alarm_at`, and stays
    raised. With fewer than two events there is no e-value, and `reason` says so.
    """

    e_value: float | None
    alarm: bool
    alarm_on: date | None
    alarm_at: float
    peak: float | None
    events: int
    reason: str | None = None


@dataclass(frozen=True)
class ProcessControl(Verdict):
    """The stability verdict on crack-like rejections, and the same test on `initial` rejections.

    `undated` crack-like rejections are not in the test. `moved` rejections fell in a bin with no
    counted inspection, and were moved to the nearest bin with inspections.

    The test counts `events`: the cracks of one cluster make one event. If there are fewer events
    than rejections, `status_counted_singly` is the verdict from counting each rejection. The
    verdict is unstable if all parts together are (`pooled_status`), or if any of `by_part` is.
    """

    initial: Verdict
    baseline: BaselineCheck | None
    undated: int
    moved: int
    sequential: Sequential | None = None
    events: int = 0
    pooled_status: str | None = None
    status_counted_singly: str | None = None
    by_part: tuple[PartVerdict, ...] = ()
    untested_parts: int = 0


@dataclass(frozen=True)
class Bin:
    """A span of days with counted inspections. A `stray` bin lies years from the rest."""

    first_day: date
    last_day: date
    inspections: int
    reported: int
    initial_rejections: int
    crack_like: int
    stray: bool


@dataclass(frozen=True)
class ControlChart:
    """One control chart's points. `at` holds bin indexes, or running counts along the history."""

    centre: float
    at: tuple[int, ...]
    values: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    signals: int


@dataclass(frozen=True)
class History:
    """The time history, and the control charts that the data allow, by name."""

    bin_days: int
    bins: tuple[Bin, ...]
    charts: dict[str, ControlChart]
    laney_dispersion: float | None
    cusum_run_length: int | None
    lead_chart: str = "p"


@dataclass(frozen=True)
class Reported:
    """Reportable indications: those below the rejection limit."""

    count: int
    rate: float
    upper_bound: float


@dataclass(frozen=True, kw_only=True)
class Clustered(Level):
    """The bound per feature that allows for cracks that share a value of the field `by`.

    Clustering is `found` when the `cracked_groups` are too few for chance. `largest` is the most
    cracks in one group. If the parts differ, `worst_part` is the same bound for the worst of them.
    `any_size` is far wider, and holds even if every feature of a group can crack at once.
    """

    by: str
    cracked_groups: int
    largest: int
    p_value: float | None
    found: bool
    worst_part: Level | None
    any_size: Level


@dataclass(frozen=True, kw_only=True)
class CrackedParts(Level):
    """The bound on the chance that a physical part has any crack, from `cracked` among `parts`.

    Both counts include the `unidentified` cracks, which have no serial number.
    """

    parts: int
    cracked: int
    unidentified: int


@dataclass(frozen=True)
class Context:
    """The bound under other assumptions. `unpooled` roll-ups use each part's own bound.

    `reasons` says why `clustered`, `cracked_parts` or `missed_flaws` is None.
    """

    pod: float
    pod_stated: bool
    share_kept: float | None
    per_part: Level | None
    per_part_unpooled: Level | None
    per_vehicle: Level | None
    per_vehicle_unpooled: Level | None
    per_hundred_features: Level
    missed_flaws: Level | None
    reduced_inspection: Level | None
    any_time: Level
    one_more_crack: Level
    all_initial_rejections: Level
    reported: Reported | None
    clustered: Clustered | None = None
    cracked_parts: CrackedParts | None = None
    missed_flaws_pod: float | None = None
    reasons: dict[str, str] = field(default_factory=dict)


# Why the part numbers are pooled, in the first two cases, or else why they are not.
Reason = Literal["one_part_number", "attested", "not_attested", "contradicted"]


@dataclass(frozen=True, kw_only=True)
class PerPart(Level):
    """The chance that one physical part holds a flaw, for the worst `part_number` or for all.

    It is the larger of the bound per feature rolled up over its features, and the bound on
    `cracked` physical parts among `parts`, which needs serial numbers.
    """

    part_number: str | None
    from_features: float
    from_cracked_parts: float | None
    parts: int | None
    cracked: int | None


@dataclass(frozen=True)
class Sensitivity:
    """The governing population's bound under other assumptions, as in `Context`.

    `missed_flaws` divides it by the POD once for each of the `finds_needed`.
    """

    one_more_crack: Level
    missed_flaws: Level | None
    finds_needed: int
    clustered: Level | None
    clustered_any_size: Level | None
    any_time: Level
    all_initial_rejections: Level
    reduced_inspection: Level | None
    per_vehicle: Level | None


@dataclass(frozen=True)
class Decision:
    """The figures that a board decides from, all for one governing population.

    `cracks_to_next_level` is None at the highest level. A part number `has_few_inspections` if it
    would govern with no crack at all. `detectable_difference` is about how many times the others'
    rate it would need for the test of similitude to notice, or None if no rate would do.
    """

    basis: Literal["pooled", "part_number"]
    reason: Reason
    part_number: str | None
    inspections: int
    crack_like: int
    per_feature: Bound
    per_part: PerPart | None
    cracks_to_next_level: int | None
    sensitivity: Sensitivity
    has_few_inspections: bool
    detectable_difference: float | None


@dataclass(frozen=True)
class Attestation:
    """Who vouched for an item, when, and on what evidence."""

    by: str
    date: date
    evidence: str


@dataclass(frozen=True)
class ChecklistItem:
    """One condition of the method. `finding` is what the data say about it."""

    item: str
    source: str
    requirement: str
    status: Literal["shown", "attested", "open"]
    finding: str
    attestations: tuple[Attestation, ...]


@dataclass(frozen=True)
class Concern:
    """Something that weakens the result. `code` is one of those that `--fail-on` takes.

    `count` is how many things it is about, and `file` the table that its text names, if any.
    """

    code: str
    text: str
    count: int = 1
    file: str | None = None


@dataclass(frozen=True)
class DescopeResult:
    """The risk of a descope, the evidence for it, and its audit trail, as `run_study` returns them.

    Start with `headline`, and read `concerns` before you rely on it. Each field is a key of
    result.json, and holds frozen dataclasses whose fields are the keys below it.

    Attributes
    ----------
    study : Scope
        The title, the window of dates, the risk matrix and the declared process changes.
    counts : Counts
        n (`inspections`), x (`crack_like`), and what became of the initial rejections.
    risk : Bound
        The bound for x in n, over all parts together.
    concerns : tuple of Concern
        The `code` and `text` of each reason not to take the bound at face value, gravest first.
    warnings : tuple of str
        What deserves a look in the inputs. The wording may change between releases.
    parts : tuple of Part
        The bound of each part number by itself.
    process_control : ProcessControl
        Whether the rate held steady: overall, on each part number, and against any baseline.
    similitude : Similitude
        Whether the parts, and any other named groups, may be taken to share one rate.
    context : Context
        The bound per part and per vehicle, and with clusters or missed flaws allowed for.
    tail : TailEstimate or None
        The estimate from flaw sizes, if the study gives a critical size or links a case.
    fracture : CrackGrowth or None
        The probability of failure in flight, if the study links a crack growth case.
    plan : Plan
        The inspections that a lower bound would take, and how many to keep after a descope.
    checklist : tuple of ChecklistItem
        The conditions of NASA/TM-20250004074, each shown by data, attested, or open.
    history : History
        The counts in time bins, and the points and limits of the control charts.
    audit : Audit
        The trail from the input files to n and x, with each rule's effect on the bound.
    decision : Decision
        The governing population, its bound per feature and per physical part, and its margin.
    """

    study: Scope
    counts: Counts
    risk: Bound
    concerns: tuple[Concern, ...]
    warnings: tuple[str, ...]
    parts: tuple[Part, ...]
    process_control: ProcessControl
    similitude: Similitude
    context: Context
    tail: TailEstimate | None
    fracture: CrackGrowth | None
    plan: Plan
    checklist: tuple[ChecklistItem, ...]
    history: History
    audit: Audit
    decision: Decision | None = None
    findings: tuple[Finding, ...] = findings_field()

    @property
    def headline(self) -> Bound:
        """The bound that the report leads with: that of the governing population."""
        return self.decision.per_feature if self.decision else self.risk

    @property
    def headline_if_clustered(self) -> Level | None:
        """The headline with clusters of cracks allowed for, if that raises its likelihood level."""
        allowed = self.decision.sensitivity.clustered if self.decision else None
        return allowed if allowed and allowed.likelihood > self.headline.likelihood else None
