"""Words that suggest a rejection where the study maps nothing. They only ever raise a question.

Each pattern works in Python's `re` and in polars, so none looks ahead or behind.
"""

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
# A heading that may stand over results.
RESULT_HEADING = rf"(?i)result|disposition|verdict|outcome|ergebnis|befund|\b(?:call|{_REJECT})\b"
# What stands under such a heading when nothing was rejected.
NO_MARK = (
    r"(?i)^(?:[0.,\s]*%?|[\W_]*(?:no?|none|nil|null|n/?a|false|nein|ok|pass\w*|acc\w*)\W*"
    r"|[-\u2010-\u2015/_.☐□○\[\]()\s]*)$"
)

# Prose that speaks of a crack or a rejection, and of a hone.
CRACK_WORD = r"(?i)\b(?:crack\w*|rej|reject\w*|fail(?:s|ed)?|scrap(?:ped)?|riss\w*)\b"
HONE_WORD = r"(?i)\b(?:re-?)?(?:hon(?:e|ed|es|ing)|gehont)\b"
# Prose that denies them, or only says what is looked for. Take it out before the search.
DENIAL = (
    r"(?i)\b(?:no|not|never|none|nil|zero|without|w/o|free (?:of|from)|keine?|ohne"
    r"|(?:inspect|check|test|scan|examin)\w* for)"
    r"(?:[ -]+(?:any|visible|relevant|surface|signs?|evidence|indications?|of|or|further|been|be"
    r"|crack\w*|rej\w*|fail\w*|scrap\w*|hon(?:e|ed|es|ing)|riss\w*))+\b"
    r"|\b(?:crack|riss)[ -]?(?:free|frei|test\w*|inspection|detection|check\w*|pr\w+fung)"
    r"|\b(?:crack|rej|hon)\w*:? (?:none|nil|no|0|not (?:found|required|needed))(?:\.?$|[.,;] )"
    r"|\breject(?:ion)? (?:level|limit|threshold|criteri\w+)"
)
