"""Words that suggest a rejection where the study maps nothing. They only ever raise a question.

Each pattern works in Python's `re` and in polars, so none looks ahead or behind.
The functions judge a note, which unlike a remark on a record may be a title, legend or instruction.
"""

import re
from collections.abc import Collection
from functools import lru_cache

_REJECT = (
    r"rej(?:ect(?:s|ed|ions?)?|'?d)?|fail(?:s|ed|ures?)?|crack(?:s|ed|ing|-like)?|bad|scrap(?:ped)?"
    r"|n\.?[ /]?o\.?k|not ok|n\.?g|no[ -]?go|no good|n\.? ?i\.? ?o|defects?|defective|unsat\w*"
    r"|unacceptable|not accept\w*|non-?conform\w*|ausschuss|risse?|rebut\w*|fissur\w*|rechaz\w*"
)
_QUANTITY = (
    r"(?:qty|quantity|no|nr|number|count|total|of|holes?|features?|parts?|ids?|et|ec|nd[et])"
)

# A whole cell that gives a rejection.
REJECT_CELL = rf"(?i)^\W*(?:{_REJECT})\W*$"
# A whole heading under which any mark, count or id is a rejection, such as "Qty Rej (2)".
REJECT_HEADING = (
    rf"(?i)^(?:.* / )?(?:[\W_]|{_QUANTITY})*(?:{_REJECT})(?:[\W_\d]|{_QUANTITY}|found|y/n)*$"
)
# A whole heading over a count of the features that passed.
ACCEPTED_HEADING = (
    rf"(?i)^(?:\W|{_QUANTITY})*(?:acc|accept(?:ed)?|good|pass(?:ed)?|ok)(?:\W|{_QUANTITY})*$"
)
# A heading that may stand over results.
RESULT_HEADING = rf"(?i)result|disposition|verdict|outcome|ergebnis|befund|\b(?:call|{_REJECT})\b"
# What stands under such a heading when nothing was rejected.
NO_MARK = (
    r"(?i)^(?:[0.,\s]*%?|[\W_]*(?:no?|none|nil|null|n/?a|false|nein|ok|pass\w*|acc\w*)\W*"
    r"|[-\u2010-\u2015/_.☐□○\[\]()\s]*)$"
)

# Prose that speaks of a crack or a rejection, and of a hone.
_NOT_PASSED = (
    r"(?:did ?n[o']t|does not|not) (?:pass|accept|clear)\w*|unaccept\w*|alarm(?:s|ed)?|on hold|mrb"
    r"|quarantin\w*|unserviceable|u/s"
    r"|(?:over|above|exceed\w*) (?:the )?(?:reject\w* )?(?:limit|threshold|gate)"
)
CRACK_WORD = (
    rf"(?i)\b(?:crack\w*|rej|reject\w*|fail(?:s|ed)?|scrap(?:ped)?|riss\w*|{_NOT_PASSED})\b"
)
HONE_WORD = r"(?i)\b(?:re-?)?(?:hon(?:e|ed|es|ing)|gehont)\b"
# Prose that says a reinspection was no pass, and prose or a heading that says a record is void.
STILL_CRACKED = (
    r"(?i)\b(?:(?:still|again)\W+(?:\w+\W+){0,2}(?:crack|rej|fail|indic|present|there)"
    r"|(?:crack|rej|fail|indic)\w*\W+(?:\w+\W+)?(?:still|again|remain|persist)|scrap|not honed)"
)
VOID_WORD = (
    r"(?i)^\W*void\b|\b(?:voided|cancell?ed|deleted|disregard\w*|in error|invalid|skipped"
    r"|wrong (?:part|dis[ck]|serial|s/n|hole|unit)|no access|inaccessible"
    r"|not (?:inspected|scanned|tested|checked|done))\b"
)
VOID_HEADING = r"(?i)^(?:is )?(?:void|voided|deleted|cancell?ed)(?: (?:at|on|date|flag))?\W*$"
# Any prose that those five patterns match holds one of these, which are far quicker to look for.
PROSE_STEMS = (
    *("crack", "rej", "fail", "scrap", "riss", "hon", "not ", "n't", "unacc", "alarm", "hold"),
    *("mrb", "limit", "thresh", "gate", "still", "again", "indic", "void", "cancel", "delet"),
    *("disreg", "error", "invalid", "skip", "wrong", "access"),
    *("quarant", "unserv", "u/s"),
)
# Prose that denies a crack or a hone, or says what is looked for. Take it out before the search.
DENIAL = (
    r"(?i)\b(?:no|not|never|none|nil|zero|without|w/o|free (?:of|from)|keine?|ohne"
    r"|(?:inspect|check|test|scan|examin)\w* for)"
    r"(?:[ -]+(?:any|visible|relevant|surface|signs?|evidence|indications?|of|or|further|been|be"
    r"|crack\w*|rej\w*|fail\w*|scrap\w*|hon(?:e|ed|es|ing)|riss\w*|alarms?|mrb))+\b"
    r"|\b(?:crack|riss)[ -]?(?:free|frei|test\w*|inspection|detection|check\w*|pr\w+fung)"
    r"|\b(?:crack|rej|hon)\w*:? (?:none|nil|no|0|not (?:found|required|needed))(?:\.?$|[.,;] )"
    r"|\b(?:reject(?:ion)?|alarm) (?:level|limit|threshold|criteri\w+)"
    r"|\b(?:not|none|nothing) (?:over|above|exceed\w*)"
)

_WORDS = (
    rf"{_REJECT}|reject\w*|crack\w*|flaw(?:s|ed)?|indications?|hon(?:e[ds]?|ing)|rework\w*|ncrs?"
    r"|discrepan\w*|riss\w*|criques?|grietas?"
    rf"|{_NOT_PASSED}"
)
# After such a word, these make it the name of a document, a test or a limit.
_NAMED_THINGS = (
    r"inspections?|detection|tests?|testing|checks?|logs?|reports?|records?|forms?|sheets?|summary"
    r"|register|criteri\w+|levels?|thresholds?|limits?|rates?|codes?|standards?|detectors?|free"
    r"|growth|screening|survey|history|tracker|data|procedures?|gates?(?!.*\bhole)|(?:types?|sizes?|lengths?)(?!\W*\d)"
)
_NEGATIONS = r"no|not|non|none|nil|zero|without|free (?:of|from)|keine?|sans|sin|(?<![\w.#-])0"
_CLAUSES = re.compile(r"[;\n]|[.!](?:\s|$)|\bbut\b", re.IGNORECASE)
_EXCEPTION = re.compile(r"\b(?:except|apart from|other than)\b", re.IGNORECASE)
_INSTRUCTION = re.compile(
    r"^\W*(?:\d+\W+)?(?:notes?\W+)?(?:if|when|where|enter|list|mark|record|report|circle|tick|use"
    r"|write|attach|notify|(?:reject|rework|hone) (?:if|when|any|all|at|above|over|on))\b"
    r"|\b(?:shall|criteri\w+|legend|(?:is|are) (?:cause for|to be|rejectable))\b|^\W*key\b"
    r"|^\W*(?:\d+\W+)?\D*\b(?:must|should)\b\D*$",
    re.IGNORECASE,
)
_ONE_FEATURE = re.compile(
    r"\b(?:(?:holes?|features?|pos\w*|s/?n|serial|lot|part)\W{0,2}(?:no\W{0,2})?[a-z]{0,2}|[hs])\d",
    re.IGNORECASE,
)
_PLAIN_WORDS = {"yes", "no", "true", "false", "ja", "nein", "oui", "non", "si"}
_IDS = re.compile(r"(?:[^\W\d]{0,5}[ #-]{0,2}\d[\w.%-]*+(?:[\s,;/&]++|$))++")


@lru_cache(maxsize=16)
def _word(codes: frozenset[str]) -> re.Pattern[str]:
    """The words, with the study's own codes."""
    own = [re.escape(code) for code in sorted(codes) if is_distinct_code(code)]
    return re.compile(rf"(?<![^\W_])(?:{'|'.join([*own, _WORDS])})(?![^\W\d_])", re.IGNORECASE)


@lru_cache(maxsize=16)
def _harmless(word: str) -> re.Pattern[str]:
    """The phrases in which such a word reports nothing. This is slow to compile."""
    words = rf"{word}(?:(?:,\s*{word})*,?\s+(?:and|n?or)\s+{word}|(?:\s*[/&]\s*|\s+){word})*"
    harmless = (
        rf"\b(?:{_NEGATIONS})[ -](?:(?:[^\W\d]|-)+ ){{0,2}}{words}",
        rf"{words}(?:(?<!ed)(?<!fails)| parts?| holes?)[ -](?:{_NAMED_THINGS})\b(?!\W*(?:#|no\b))",
        rf"\b(?:inspect\w*|check\w*|test\w*|scan\w*) (?:\w+ )?for (?:\w+ )?{words}",
        rf"(?<!\S)(?:[^\W\d]{{1,4}}|[^\w\s]|[01])\s*=\s*(?:\w+ )?{words}",
        rf"{words}\s*=\s*[^\W\d]{{1,4}}\b",
        rf"(?:^\s*|[,:(]\s*|\s\s)[^\W\d]\)? ?[-:)] ?{words}|{words} ?\([^\W\d]\)",
        r"\b(?:ng|nio)-?\d",  # The number of a form or a part.
        rf"\b(?:accept\w*|acc|pass\w*|ok)\s*(?:/|or)\s*{words}",
    )
    return re.compile("|".join(harmless), re.IGNORECASE)


def is_distinct_code(code: str) -> bool:
    """Whether a folded code means a result wherever it stands, which "R", "1" and "yes" do not."""
    return len(code) > 1 and any(map(str.isalpha, code)) and code not in _PLAIN_WORDS


def speaks_of_rejection(text: str, codes: Collection[str] = ()) -> bool:
    """Whether the text may report a rejection. `codes` are the study's own, folded."""
    word = _word(frozenset(codes))
    return word.search(text) is not None and any(
        word.search(
            clause if _EXCEPTION.search(clause) else _harmless(word.pattern).sub(" ", clause)
        )
        and (_ONE_FEATURE.search(clause) or not _INSTRUCTION.search(clause))
        for clause in _CLAUSES.split(text)
    )


def says_nothing(text: str) -> bool:
    """Whether a value is a way to write that there is none, such as 0, a dash or "None"."""
    return re.match(NO_MARK, text) is not None


def means_reject(heading: str) -> bool:
    """Whether any mark, count or id under this heading, or beside this label, is a rejection."""
    return re.match(REJECT_HEADING, heading.replace("_", " ")) is not None


def is_ids(text: str) -> bool:
    """Whether the text is a number, or one or more ids such as "H3, H7"."""
    return _IDS.fullmatch(text) is not None and not re.match(r"(?i)page|rev|form|sheet", text)


def is_mark(text: str) -> bool:
    """A tick, a count, a reading or some ids, as against a blank box or the words of a note."""
    is_tick = len(text) == 1 or text.lower() in ("yes", "true", "ja", "oui", "[x]", "(x)")
    return (is_tick or is_ids(text)) and not says_nothing(text)
