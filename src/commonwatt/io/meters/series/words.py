"""What titles and labels mean, in the languages of the known layouts."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from commonwatt.io.files.cells import clean

Direction = Literal["import", "export", "generation"]

# A Spanish CUPS is written with or without its last two characters.
_CUPS_ENDING = re.compile(r"(?<=^es\d{16}[a-z]{2})0f$")


@lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """Drop letter case, accents and punctuation: "Qualität [EG]" becomes "qualitat eg"."""
    plain = unicodedata.normalize("NFKD", text).casefold()
    letters = "".join(char for char in plain if not unicodedata.combining(char))
    return re.sub(r"\bk (wh?)\b", r"k\1", " ".join(re.findall(r"[^\W_]+", letters)))


def key_of(name: str) -> str:
    """Names that differ only in letter case or spacing are the same."""
    return _CUPS_ENDING.sub("", " ".join(clean(name).casefold().split()))


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


_DIRECTIONS: dict[Direction, re.Pattern[str]] = {
    "export": _any_word(
        r"export(?:ed|s)?|feed ?in|fed in|to grid|injection|injected|injectie|injecao|surplus|"
        r"(?:netz)?einspeisung|uberschuss|teruglevering|vertida|excedentes?|immessa|immissione|"
        r"(?:1 [01] )?2 (?:8|9|29) [0-4]"
    ),
    "generation": _any_word(
        r"generation|generated|gen|production|produced|pv|solar|photovoltai\w+|erzeugung|"
        r"produktion|produksjon|productie|opwek|generacion|producao|produccion|produzione|supply"
    ),
    "import": _any_word(
        r"import(?:ed|s)?|load|consumption|consumed|usage|demand|offtake|from grid|verbrauch|"
        r"stromverbrauch|(?:netz)?bezug|afname|verbruik|consommation|soutirage|consumo|prelievo|"
        r"prelevata|forbruk|(?:1 [01] )?1 (?:8|9|29) [0-4]"
    ),
}
# "export" in a file's name mostly means that data was exported.
_GENERATION_FILE = _any_word(
    r"pv\d*|solar|generation|production|feed ?in|injection|injectie|einspeisung|erzeugung|"
    r"produksjon|immessa|immissione"
)

START = _any_word(r"start\w*|begin\w*|from|von|van|fra|debut|inicio|desde|inizio|dal")
END = _any_word(
    r"end|ende|ending|ends|end(?:time|date|datum|zeit)|to|until|bis|tot|til|fin|fine|hasta|eind\w*"
)
TIME = _any_word(
    r"time\w*|date\w*|datum|zeit\w*|tijd\w*|day|tag|fecha|data|horodat\w+|period|interval|epoch|ts|start|end"
)
HOUR = re.compile(
    r"(?:start |end |settlement |trading )?"
    r"(?:hour|hr|hora|ora|stunde|uur|heure|period|interval|slot|quarter|time|zeit|uhrzeit|tijd)"
    r"(?: (?:ending|end|start|beginning|of day|no|nr|number))?"
)
FILED = _any_word(r"regist\w+|created|updated|modified|received|exported|download\w*|erstellt")
MEMBER = _any_word(
    r"member|mitglied|participant|teilnehmer|household|haushalt|home|house|customer|kunde|user|name|naam|nom|nombre|lid|building|site"
)
METER = _any_word(
    r"meter|meterid|zahler|zahlpunkt\w*|ean|cups|prm|pod|mpan|mprn|nmi|id|compteur|point"
)
QUALITY = _any_word(r"quality|qualitat|status|flag|estimated|kwaliteit|qualite|estado|kvalitet")
ESTIMATED = _any_word(
    r"e|s|est|l2|l3|estim\w+|substitut\w+|interpol\w+|geschatzt|geschat|ersatzwert|beregnet|stimato"
)
CUMULATIVE = _any_word(
    r"cumul\w+|kumul\w+|zahlerstand|meterstand|counter|odometer|meter readings?|[12] 8 [0-4]"
)
TOTAL = _any_word(r"totals?|sum|subtotal|summe|gesamt\w*|insgesamt|totaal|totale|somme|suma|totalt")
STATISTIC = _any_word(r"mean|average|avg|min|max|minimum|maximum|mittelwert|durchschnitt|count")
PRICE = _any_word(r"prices?|preis|prijs|prix|precio|prezzo|pris|spot|tariff?")
POWER = _any_word(r"power|leistung|vermogen|puissance|potencia|potenza")
REMARK = _any_word(r"remarks?|comments?|notes?|description|bemerkung|kommentar|opmerking")
EVERYONE = _any_word(r"all|alle|everyone|members|community|gemeinschaft|grand|of")
NOT_ENERGY = re.compile(
    r"(?:.* )?(?:charge inc tax|temperature?|temperatur|voltage|spannung|co2|kvarh?|varh?|"
    r"reactive|duration|dauer|offset|minutes|seconds)(?: .*)?"
)
# Alone, each of these could also be a surname.
NO_MEMBER = re.compile(
    r"(?:(?:spot|buy|sell|market|grid|day ahead|unit|estimated|energy) )?"
    r"(?:prices?|preis|tariff?|costs?|kosten)(?: eur)?|mean|average|avg|minimum|maximum|mittelwert"
)
TARIFF = _any_word(
    r"ht|nt|t[1-4]|tariff? ?[1-4]|(?:off ?)?peak|day|night|dag|nacht|(?<=[89] )[1-4]$"
)
ROW_NUMBER = re.compile(r"|index|row|nr|no|n|id|unnamed 0|line|zeile")
CALENDAR = re.compile(r"year|month|day|week|weekday|hour|minute|jahr|monat|tag|woche|stunde")
# Words that say what a number is, and nothing of whose it is.
_FILLER = _any_word(
    r"values?|energy|power|readings?|amount|quantity|volume|meter|active|grid|mean|average|in|"
    r"wert|messwert|energie|leistung|menge|zahlerstand|waarde|valeur|valor|valore|energia|"
    r"electricity|strom|cumulative|net|interval|obis|[km]?wh|kw|w"
)


def direction_of(text: str) -> Direction | None:
    """Of several words, the one for what passes the meter wins: "PV export" is export."""
    folded = fold(text)
    return next((name for name, words in _DIRECTIONS.items() if words.search(folded)), None)


def names_generation(stem: str) -> bool:
    folded = fold(stem)
    return _GENERATION_FILE.search(folded) is not None and not _DIRECTIONS["import"].search(folded)


def says_no_name(title: str) -> bool:
    """Tell a title such as "Consumption (kWh)" from one that names a member."""
    rest = fold(title)
    for words in (*_DIRECTIONS.values(), _FILLER):
        rest = words.sub("", rest)
    if direction_of(title):
        rest = TARIFF.sub("", rest)
    return not rest.strip()


def without_direction(title: str) -> str:
    """Give "bakery" of "bakery_export"."""
    return without(_DIRECTIONS[direction_of(title) or "import"], title)


def without(words: re.Pattern[str], title: str) -> str:
    rest = re.sub(
        r"feed[ _-]in|meter[ _]readings?|[^\W_]+",
        lambda word: "" if words.fullmatch(fold(word[0])) else word[0],
        title,
        flags=re.I,
    )
    return title if rest == title else trimmed(rest)


def trimmed(name: str) -> str:
    """Tidy what is left of a title when a word has been taken out."""
    name = re.sub(r"\(\s*\)|\[\s*\]", "", name)
    paired = re.fullmatch(r"\('(.*)', ''\)", name)  # how Parquet writes two levels of titles
    return paired[1] if paired else name.strip(" _-:,./|")
