"""Takes a date in any usual spelling apart, without yet saying which number is the day."""

import polars as pl

from .parsed_column import TEXT

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAY = (
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|mo|di|mi|do|fr|sa|so"
    r"|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche)"
)
_REWRITES = (
    (r"\p{M}", ""),
    (r"\s+", " "),
    (rf"(?i)^{_WEEKDAY}\.?,? ", ""),
    (r"(?i)([0-9])(?:st|nd|rd|th|er)\b", "${1}"),
    (r"(?i) (?:of|de|at|um|a) ([0-9a-z])", " ${1}"),
    (r"^([0-9]{4}) ?年 ?([0-9]+) ?月 ?([0-9]+) ?日", "${1}-${2}-${3}"),
    # Mar 4 10:11:12 UTC 2022
    (r"^([A-Za-z]+ [0-9]+) ([0-9]+:[0-9:.]+(?: \S+)?) ([0-9]{4})$", "${1} ${3} ${2}"),
    (
        r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:[T_ ]?([0-9]{2})([0-9]{2})([0-9]{2}))",
        "$1-$2-$3 $4:$5:$6",
    ),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})(?:\.0+$|$|([T ]))", "${1}-${2}-${3}${4}"),
    (r"^([0-9]{1,2})([A-Za-z]{3})([0-9]{2})", "${1}-${2}-${3}"),  # 04MAR2022
)
_GAP = r"(?:[./-] ?|\.?,? )"
_SPELLING = (
    rf"(?i)^(?P<a>[0-9]{{4}}|[0-9]{{1,2}}|[a-z]{{3,}}){_GAP}(?P<b>[0-9]{{1,2}}|[a-z]{{3,}})\.?{_GAP}"
    r"'?(?P<c>[0-9]{4}|[0-9]{1,2})\.?"
    r"(?:(?:[T:_-]|,? | - )(?P<hour>[0-9]{1,2})"
    r"(?:[:.h](?P<minute>[0-9]{2})(?:[:.](?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|hrs?)?"
    r" ?(?:(?:UTC|GMT)? ?(?P<sign>[+-])(?P<offset_hours>[0-9]{1,2}):?(?P<offset_minutes>[0-9]{2})?"
    r"(?: ?[(\[][^0-9]*[)\]]| [a-z]{3,4})?|\(?(?P<zone>[a-z][a-z_/]*)\)?)?)?$"
)


def date_parts(frame: pl.DataFrame) -> pl.DataFrame:
    """Adds the parts of `text`, as text: a, b and c for the date, then those of the time."""
    text = TEXT.str.normalize("NFKD").str.replace_all("[\u2010-\u2015\u2212]", "-")
    for pattern, replacement in _REWRITES:
        text = text.str.replace_all(pattern, replacement)
    return frame.with_columns(parts=text.str.extract_groups(_SPELLING)).unnest("parts")


def month_named(part: pl.Expr) -> pl.Expr:
    """The number of the month that `part` names, or null."""
    return part.str.to_lowercase().replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
