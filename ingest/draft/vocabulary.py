"""Recognizes fields and result codes from the column names and words that inspection forms use.

The regular expressions here are matched against normalized text. See `words` and `reads_as`.
"""

import re
from functools import lru_cache

from ...schemas.rejection_words import means_reject

_FEATURE = r"(?:hole|feature|bore|fastener|joint|weld|tube|slot)"
_THING = rf"(?:{_FEATURE}|location|loc|position|pos|point|char|characteristic)"
REINSPECTION = r"(?:\bre ?(?:insp|test|check|exam|scan)\w*|\bhon(?:e|ed|ing)\b|\bposthone\b)"
_ID = r"(?:id|no|nr|num|number|code|key|ref)"
_WHEN = r"(?:date|time|timestamp|datetime|dt|on|at|when|datum)"

# For each field, patterns of its names: the likelier first. The first field that matches wins.
_NAMES = {
    "post_hone_at": [rf".*{REINSPECTION}.*\b{_WHEN}|{_WHEN}\b.*{REINSPECTION}.*"],
    "post_hone_result": [
        rf"(?:(?:result|et|call) )?(?:(?:after|post|on|of) )?{REINSPECTION}"
        r"(?: (?:after|post) hon\w+)?(?: (?:result|call|et|verdict|outcome|disposition))?"
    ],
    "updated_at": [r".*\b(?:modified|updated?|edited|changed|saved|revised)\b.*"],
    "inspected_at": [
        rf"(?:insp\w*|test\w*|exam\w*|scan\w*|performed) {_WHEN}(?: \w+)?",
        r"(?:insp|test|pruf)\w*dat\w*",
        rf"{_WHEN} (?:of )?(?:insp|test|exam|scan|performed)\w*",
        r"date|datum|timestamp|date ?time",
        r"(?!.*\b(?:delet|void|cancel|archiv|due|expir|cal\b|calib|print|export))"
        r"(?:.*\b(?:date|datum|timestamp|time|dt|ts|day|recorded|created)\b.*|.* (?:at|on))",
    ],
    "form_version": [
        r"(?:form|template|schema) (?:version|ver|rev|revision)",
        r"version|ver|template",
        r"rev|revision",
    ],
    "form_id": [
        rf"form(?: {_ID})?",
        rf"(?:record|report|inspection|insp|document|doc|sheet|ticket|test) {_ID}",
        rf"record|report|id|row|(?:work order|wo|job|traveler|traveller|router)(?: {_ID})?",
        rf"(?:(?:shop|prod|production) )?(?:order|lot|batch|submission)(?: {_ID})?",
    ],
    "serial_number": [
        rf"(?:part )?(?:serial|ser)(?: {_ID})?|(?:part |unit )?s ?n|serien\w*",
        rf"unit {_ID}",
    ],
    "part_number": [rf"part(?: {_ID})?|p ?n|teil\w*", rf"(?:drawing|dwg|item)(?: {_ID})?"],
    "feature_type": [rf"{_THING} (?:type|kind|class|category)|type of {_THING}"],
    "feature_group": [
        rf"(?:{_THING} )?(?:group|pattern|set)|zone",
        r"area|region|section|station|flange|side",
    ],
    "feature_id": [rf"{_FEATURE}(?: {_ID}| name)?|balloon(?: {_ID})?", rf"{_THING}(?: {_ID})?"],
    "status": [r"(?:form |record |workflow |order |job |report |wo )?(?:status|state)"],
    "stage": [r"(?:inspection |insp )?(?:stage|phase|step)", r"(?:inspection|insp) (?:type|kind)"],
    "result": [
        r"(?:(?!final)\w+ )?(?:result|outcome|verdict|call|ergebnis)|pass fail|acc\w* rej\w*|p f",
        r"(?:\w+ )?(?:result|disposition|evaluation)",
        r"failed|passed|accepted|finding|judge?ment",
    ],
    "flaw_size": [r"(?:flaw|crack|indication|defect) (?:size|length|depth)(?: \w+)?"],
    "method": [r"(?:nde |ndt |inspection )?(?:method|technique)"],
    "material": [r"material|alloy|werkstoff"],
    "inspector": [
        rf"(?:inspector|technician|operator|examiner)(?: name| {_ID})?|inspected by|stamp"
    ],
}
# Patterns for the name of a column of counts or ids, each with its count field and list field.
_COUNTS_AND_LISTS = (
    (r"requir|\breqd?\b|planned|expected|to inspect", "features_required", None),
    (r"\brej|\bfail|nonconform|defect|crack|\bnok\b", "features_rejected", "rejected_features"),
    (r"reportable|reported", "features_reported", "reported_features"),
    (
        r"inspected|\binsp\b.*\bqty|\b(?:qty|no|num|holes|quantity) insp\b|"
        r"covered|checked|scanned|tested|examined|done",
        "features_inspected",
        "inspected_features",
    ),
    (
        rf"^(?:number|no|num|qty) (?:of )?{_THING}s$|{_THING} (?:count|qty)",
        "features_inspected",
        None,
    ),
)
_ABOUT_SOMETHING_ELSE = (
    r".*\b(?:by|reason|comments?|notes?|remarks?|cause|rate|type|size|length|depth|limit"
    r"|level|threshold|criteria|date|ncr|ticket|tag)\b.*"
)
# Kinds of flaw that a log may count in a column each.
FLAW_KIND = (
    r".*\b(?:crack|poros|inclusion|slag|undercut|fusion|lof|lop|penetration|lap|seam|void|pit"
    r"|scratch|gouge|burr|corrosion|linear|rounded)\w*\b.*"
)
READING = r"(?:\w+ )?(?:meas\w*|reading|amplitude|amp|signal|actual|thickness|value)(?: \w+){0,2}"
UPPER_LIMIT = r"(?:upper|max\w*|reject\w*)(?: \w+){0,2}|usl|(?:\w+ )?(?:limit|threshold)"
LOWER_LIMIT = r"(?:lower|min|minimum)(?: \w+){0,2}|lsl"
# A row's own number, which means nothing outside its table.
ROW_ID = r"id|index|key|uuid|pk|(?:global|object|row) ?id"
A_COUNT = r".*\b(?:(?:number|no) of|num|qty|quantity|count|cnt|total|anzahl)\b.*|n .*"
A_LIST = r".*\b(?:list|ids|which|numbers|nos|locations)\b.*|.*reinspected"
TICK = r"(?i)[x✓✔✗✘√*•]|y|yes"
# A flag that takes a row out of use.
WITHDRAWN = r".*\b(?:delet|void|cancel|obsolete|supersed|archiv|active|valid)\w*.*"
DELETED = r"(?:is )?(?:delet|void|cancel)\w*(?: (?:at|on|date|flag|yn))?"
SUMMARY = r".*\b(?:summary|totals?|pivot|overview|dashboard|stats|kpi)\b.*"
# The name of a table, or a value in a row, that says that no flight part was inspected.
NOT_PRODUCTION = (
    r".*\b(?:calibrations?|cal|(?:ref|reference) (?:std|standard|block)|set ?up|training|practice"
    r"|dummy|coupon|test (?:piece|part|block)|example|template)\b.*|std|standard \d+"
)
A_COPY = r".*\b(?:copy|backup|bak|audit)\b.*"
TICKET = r".*\b(?:ncrs?|nc|mrb|tickets?|nonconformances?|discrepanc(?:y|ies)|issues?|qn|dr)\b.*"
SECRET = r".*(?:passw|pwd|secret|token|credential).*"
GENERIC_NAME = r"name|code|label|title|description|text|value|number|no"

# Only these spellings are guessed. 0, 1, Y and N mean pass on one form, and fail on the next.
_CODES = {
    "result": {
        "pass": "pass|passed|accept|accepted|acceptable|acc|ok|good|sat|nri",
        "report": "report|reportable|reported",
        "reject": "reject|rejected|rejectable|rej|fail|failed|nok|not ok|crack|cracked|bad|unsat",
    },
    "status": {
        "complete": "complete|completed|closed|clsd|signed|signed off|approved|done|final|released",
        "abandoned": "abandoned|void|voided|cancell?ed|canc|deleted|aborted|"
        "in work|in progress|open|draft",
    },
    "stage": {
        "initial": "initial|initial inspection|as drilled|first|original|pre hone|before hone",
        "post_hone": "(?:post|after) ?(?:hone|honing)|re ?inspect(?:ion)?|honed",
    },
    "method": {
        "eddy current": "et|ect?|eddy ?current|bhec",
        "penetrant": "pt|[fld]pi|(?:dye |fluorescent |liquid )?penetrant",
        "visual": "vt|visual|borescope",
        "ultrasonic": "ut|paut|ultrasonics?",
        "radiographic": "rt|x ?ray|radiograph\\w*",
        "magnetic particle": "mt|mpi|mag\\w* particle",
        "dimensional": "cmm|dim|dimensional",
    },
}
LONG_NAME_COLUMN = (
    r"(?:\w+ )?(?:field|attr|attribute|param|parameter|question|property|prompt)(?: \w+)?"
    r"|name|key|label|item"
)
LONG_VALUE_COLUMN = r"(?:\w+ )?(?:value|answer|response|entry|val)(?: \w+)?|text|data"


@lru_cache(maxsize=8192)
def words(name: str) -> str:
    """The name as plain lower-case words: "PartNo." and "part_no" are both "part no"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("ü", "u")
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"^#( of)?", "num ", spaced).replace("#", " no")))


def reads_as(text: str, pattern: str) -> bool:
    """Whether the pattern matches the whole of the text's `words`."""
    return re.fullmatch(pattern, words(text)) is not None


@lru_cache(maxsize=8192)
def ranked_field_of(name: str) -> tuple[str, int] | None:
    """The field that the name suggests, and its rank among that field's names: 0 is likeliest."""
    for guesswork, meaning in enumerate(meanings_of(name)):
        for field, patterns in _NAMES.items():
            for rank, pattern in enumerate(patterns, start=guesswork):
                if reads_as(meaning, pattern):
                    return field, rank
    return None


def meanings_of(name: str) -> list[str]:
    """The ways to read a name: "holes.id" as a hole id, and "Eddy current / Date (2)" as a date."""
    name = without_number(name)
    *parents, own = re.split(r"(?<=\w)\.(?=\w)| / ", name)
    if not parents:
        return [name]
    parent = parents[-1].removesuffix("s") if not parents[-1].endswith("us") else parents[-1]
    is_generic = reads_as(own, f"{GENERIC_NAME}|{ROW_ID}")
    return [name, f"{parent} {own}", parent if is_generic else own]


def without_number(name: str) -> str:
    """A heading without the suffix, such as " (2)", that the reader adds to a repeated heading."""
    return re.sub(r" \(\d+\)$", "", name)


def stem_of_key(name: str) -> str:
    """What a foreign key points to: "part" for part_id."""
    return re.sub(r"(?i)[\W_]*(?:id|key|code|ref|fk)$", "", name) or name


def field_of(name: str) -> str | None:
    """The field that the name suggests."""
    ranked = ranked_field_of(name)
    return ranked[0] if ranked else None


def suggests_flaws(name: str) -> bool:
    """Whether a column of this name may hold rejections."""
    if reads_as(name, _ABOUT_SOMETHING_ELSE) or field_of(name) not in (None, "result"):
        return False
    is_flaw = reads_as(name, f"{FLAW_KIND}|.*(?:flag|indic|flaw|finding).*")
    return is_flaw or means_reject(name) or count_field_of(name) == "features_rejected"


def suggests_results(name: str) -> bool:
    """Whether a column of this name may say, in any way, what an inspection found."""
    is_named = field_of(name) == "result" if field_of(name) else count_field_of(name)
    is_tick_box = means_reject(name)
    return bool(is_named or suggests_flaws(name) or is_tick_box or reads_as(name, READING))


@lru_cache(maxsize=8192)
def count_and_list_fields(name: str) -> tuple[str, str | None] | None:
    """The fields that the name suggests for a column of counts and for one of lists."""
    if reads_as(name, _ABOUT_SOMETHING_ELSE):
        return None
    return next((each[1:] for each in _COUNTS_AND_LISTS if re.search(each[0], words(name))), None)


def count_field_of(name: str) -> str | None:
    """The field that the name suggests for a column of counts."""
    fields = count_and_list_fields(name)
    return fields[0] if fields else None


@lru_cache(maxsize=8192)
def code_of(field: str, spelling: str) -> str | None:
    """The code that a familiar spelling stands for."""
    # Ignore only case, spacing, "-" and "_", since "OK?" and "Pass*" are not "OK" and "Pass".
    text = " ".join(re.sub("[-_]", " ", spelling.lower()).split())
    return next((code for code, known in _CODES[field].items() if re.fullmatch(known, text)), None)
