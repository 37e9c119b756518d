"""How titles are compared, and the words for times, labels and totals."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from commonwatt.io.files.cells import clean

# A Spanish CUPS is written with or without its last two characters.
_CUPS_ENDING = re.compile(r"(?<=^es\d{16}[a-z]{2})0f$")

SPOILT_ID = re.compile(r"\d([.,]\d+)?E\+?\d\d", re.I)
"""What a spreadsheet makes of a long number."""
_METER_ID = re.compile(r"\b(?:(?:AT|CH|DE)\d{6}[0-9A-Z]{25}|ES\d{16}[A-Z]{2}(?:\d[A-Z])?)\b")
_SIGN_AFTER = re.compile(r"(?<![^\W_])([aprq])([+-])(?![^\W_])")
_SIGN_BEFORE = re.compile(r"(?<![^\s(\[_])([+-])([aprq])(?![^\W_])")
_SIGNED_EDGE = re.compile(r"^-[APRQ](?![^\W_])|(?<![^\W_])[APRQ]-$")
_SIGNS = {"+": "plus", "-": "minus"}


@lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """Drop letter case, accents and punctuation: "Qualität [EG]" becomes "qualitat eg".

    The signs of A+ and A- are spelled out, as they tell import from export.
    """
    plain = unicodedata.normalize("NFKD", text).casefold()
    letters = "".join(char for char in plain if not unicodedata.combining(char))
    if "+" in letters or "-" in letters:
        letters = _SIGN_AFTER.sub(lambda found: f"{found[1]}{_SIGNS[found[2]]}", letters)
        letters = _SIGN_BEFORE.sub(lambda found: f"{found[2]}{_SIGNS[found[1]]}", letters)
    return re.sub(r"\bk (wh?)\b", r"k\1", " ".join(re.findall(r"[^\W_]+", letters)))


def key_of(name: str) -> str:
    """Names that differ only in letter case or spacing are the same."""
    return _CUPS_ENDING.sub(
        "", " ".join(unicodedata.normalize("NFKC", clean(name)).casefold().split())
    )


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


START = _any_word(
    r"start\w*|begin\w*|from|von|van|vanaf|fra|fran|od|debut|inicio|desde|inizio|dal|alku\w*|ab"
)
END = _any_word(
    r"end|ende|ending|ends|end(?:time|date|datum|zeit|uhrzeit)|to|until|bis|tot|til|till|do|fin|fim|"
    r"fine|hasta|eind\w*|slut\w*|stop|loppu\w*"
)
TIME = _any_word(
    r"time\w*|date\w*|datum|zeit\w*|tijd\w*|day|tag|fecha|data|horodat\w+|period|interval|epoch|ts|"
    r"start|end|dato|tid|czas|cas|aika|unix\w*|\w+stamp"
)
HOUR = re.compile(
    r"(?:start |end |settlement |trading )?"
    r"(?:hour|hr|hora|ora|stunde|uur|heure|period|interval|slot|quarter|time|zeit|uhrzeit|tijd|"
    r"godzina|hodina|timme|tunti)"
    r"(?: (?:ending|end|start|beginning|of day|no|nr|number))?"
)
FILED = _any_word(
    r"regist\w+|revis\w+|created|updated|modified|received|exported|download\w*|erstellt"
)
MEMBER = _any_word(
    r"member|mitglied|participant|teilnehmer|household|haushalt|home|house|customer|kunde|user|name|naam|nom|nombre|lid|building|site"
)
METER = _any_word(
    r"meter|meterid|za(?:e)?hler(?:nummer)?|za(?:e)?hlpunkt\w*|ean|cups|prm|pdl|pod|mpan|mprn|nmi|"
    r"id|compteur|point|gsrn|esiid|ppe|cpe|malepunkt\w*|messlokation|marktlokation"
)
QUALITY = _any_word(
    r"quality|qualitat|\w*statusz?|(?:quality)?flag|estimated|kwaliteit|qualite|estado|kvalitet|laatu|statut|stato"
)
ESTIMATED = _any_word(
    r"e|s|est|l2|l3|estim\w+|substitut\w+|interpol\w+|geschatzt|geschat|ersatzwert|beregnet|"
    r"stimato|berechnet|rechnerisch|vorlaufig\w*|provisional|prelimin\w+|invalid|ungultig|missing|"
    r"fehlend|uncertain|calculated|beraknad|arvio\w*"
)
TOTAL = _any_word(
    r"totals?|sum|subtotal|summe|gesamt\w*|insgesamt|totaal|totale|somme|suma|totalt|aggregate|"
    r"main meter|(?:haupt|summen)za(?:e)?hler|hoofdmeter|whole (?:house|home|building)"
)
STATISTIC = _any_word(r"mean|average|avg|min|max|minimum|maximum|mittelwert|durchschnitt|count")
PRICE = _any_word(
    r"\w*prices?|\w*preis|\w*prijs|prix|precio|prezzo|\w*pris|spot|tariff?|cena|hinta"
)
REMARK = _any_word(
    r"remarks?|comments?|notes?|description|bemerkung|kommentar|opmerking|ersatzwert|zeitumstellung"
)
EVERYONE = _any_word(r"all|alle|everyone|members|community|gemeinschaft|grand|of")
ROW_NUMBER = re.compile(r"|index|row|nr|no|n|id|unnamed 0|line|zeile")


def trimmed(name: str) -> str:
    """Tidy what is left of a title when a word has been taken out."""
    name = re.sub(r"\(\s*\)|\[\s*\]", "", name)
    paired = re.fullmatch(r"\('(.*)', ''\)", name)  # how Parquet writes two levels of titles
    if paired:
        return paired[1]
    plain = name.strip(" _:,./|")
    return plain if _SIGNED_EDGE.search(plain) else name.strip(" _-:,./|")


def meter_id_in(texts: Sequence[str]) -> str | None:
    """Find the one metering point that some texts name: 33 characters, or a Spanish CUPS."""
    found = {each for text in texts for each in _METER_ID.findall(text)}
    return found.pop() if len(found) == 1 else None
