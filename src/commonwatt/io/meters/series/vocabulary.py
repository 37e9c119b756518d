"""The words that titles use for quantities, folded. A word that is not here is part of a name."""

import re
from functools import lru_cache
from typing import Literal

Sense = Literal[
    "import",
    "export",
    "generation",
    "use",
    "own use",
    "battery",
    "grid",
    "home",
    "net",
    "register",
    "tariff",
    "phase",
    "total",
    "power",
    "peak power",
    "reactive",
    "weather",
    "gas",
    "money",
    "calendar",
    "identifier",
    "status",
    "other",
    "quantity",  # says what a number is, and nothing of whose it is
    "filler",
]

_WORDS: dict[Sense, str] = {
    "own use": r"""eigen(ver|ge|be)br(auch|uik)\w* direktverbrauch selbstverbrauch zelfverbruik
        selfconsum\w+ selfuse autoconsum\w+ autoconsomm\w+ autocons autokonsumpcja egenforbruk
        egenanvandning eigendeckung gemeinschaftsnutzung""",
    "export": r"""export(ed|s|ada|acion|acao|ee|ation)? feedin inject(ion|ed|ie|ee|e|ada) injecao
        injetada iniezione inyec(cion|tada) surplus \w*einspeis\w+ eingespeist\w*
        \w*u(e)?berschuss\w* terug(levering|geleverd)\w* returned vertid[ao]s? excedentes?
        immess[ae] immissione oddan\w+ ru(e)?ck(lieferung|speisung) \w*netzlieferung sold sell
        venduta aminus pminus inmatning innmating salg myynti verkkoonsyotto pretok\w* visszatapl\w+
        betapl\w+ outflow vendid[ao] vendue? verkauft verkocht prodej""",
    "generation": r"""generat(ion|ed) gen produc(tion|ed|tie|ao|cion|ida) produzione prodotta
        produite produk(tion|sjon|cja|ce) \w*produ[ck]tion produziert pv solar solare solaire
        photovoltai\w+ fotovoltai\w+ \w*erzeugung erzeugt\w* opwek\w* opgewekt generacion generada
        supply yield \w*ertrag opbrengst vyroba tuotanto termeles proizvodnja zonnepanelen inverter
        wechselrichter tootmine""",
    "import": r"""import(ed|s|ada|acion|acao|ee|ation)? offtake \w*bezugs? bezogen\w* afname
        afgenomen soutir(age|ee|e) preliev[oi] prelevat[ae] levering geleverd pobor pobran\w+
        odber\w* prejeta purchased? bought buy acquistata (rest|netz)verbrauch vetelez\w+ aplus
        pplus uttag inflow osto comprad[ao] nakup""",
    "use": r"""load consum(ption|ed|o|os|ida|ptie|ata|i|) \w*usage use used demand \w*verbrauch\w*
        \w*verbruik consomm(ation|ee|e) conso \w*forbru[kg] \w*forbrukning \w*kulutus zuzycie
        spotreba poraba fogyasztas tarbimine""",
    "battery": r"""batt(er[yi]\w*)? bateria akku\w* speicher\w* powerwall (dis)?charg(ed|ing)
        discharge (ent)?ladung (ent|ge)?laden soc storage""",
    "grid": r"grid netz stromnetz red rete rede reseau network utility",
    "home": r"home house household haus haushalt site",
    "net": r"net netto saldo szaldo balance",
    "register": r"""cumul\w+ kumul\w+ za(e)?hlerstand\w* meterstand\w* counter odometer lifetime
        register matarstallning""",
    "tariff": r"""ht nt t[1-4] (hoch|nieder|haupt|neben)tarif (off|on)?peak shoulder day night dag
        nacht normaal laag hoog dal piek low high normal hp hc pleines creuses f[1-3] punta llano
        valle vt mt community residual""",
    "phase": r"l[1-3] phase fase faz[ae] vaihe",
    "total": r"""totals? global sum summe gesamt insgesamt totaal totale somme suma totalt
        einheitstarif celkem yhteensa""",
    "peak power": r"max maximum maximale? min minimum \w*spitze\w* pmax kwartierpiek",
    "reactive": r"""[km]?va(rh?|h)? reacti(ve?|va|ef) reattiva reativa reaktiv\w*
        blind\w+ jalov\w+ biern\w+
        [rq](plus|minus) inducti\w+ capaciti\w+ apparente? schein\w+ loisteho""",
    "weather": r"""\w*temperat\w+ temp \w*lampotila humidity \w*feuchte\w* irradia\w+ radiation
        \w*strahlung ghi dni dhi windspeed cloud(s|cover|iness)? precipitation niederschlag pressure
        luftdruck dewpoint weather wetter""",
    "gas": r"gas gaz erdgas water wasser eau therms? ccf gj",
    "money": r"""\w*prices? \w*preis \w*prijs prix precio prezzo \w*pris cena hinta costs? \w*kosten
        coste costo cout kostnad revenue earnings savings ersparnis tax vat eur gbp usd chf""",
    "calendar": r"""year month week weekday dayofweek dayofyear weekend holiday season hour minute
        jahr monat tag woche wochentag stunde jaar maand annee mois jour ano mes dia anno mese
        giorno leto mesec rok dst""",
    "identifier": r"id ean gsrn serial number \w+nummer tunnus account postcode zip",
    "status": r"\w*statusz? quality qualitat flag",
    "other": r"""voltage volts? spannung spanning tension napiecie amps? amperes? current
        stromstarke intensity frequency frequenz hz co2 emissions? duration dauer offset minutes
        seconds powerfactor cosphi autarkie\w* percent(age)? efficiency rssi latitude longitude""",
    "power": r"power \w*leistung vermogen puissance potencia potenza moc effekt teho vykon [km]?w",
    "quantity": r"""values? \w*energy readings? amount quantity volume?n? \w*wert \w*energie\w*
        menge waarde valeur valor valore energia energija energi electricity electric(al)?
        electricite elektriciteit strom stroom [km]?wh maara mængde mangd wartosc hodnota vrednost
        ertek kogus lastga(e)?ng\w* lastprofil vorschub hoeveelheid state measurement forbrukt""",
    "filler": r"""meter(ed)? za(e)?hler read profile first last active actief activa attiva ativa
        actif czynna delovna mean average avg moyenne mittlere in interval obis per half hh hourly
        quarter of the from to at en de du la del di da van naar aus ins vom von der die das und and
        am im gemessene?r? measured sensor tariff? tarief rate dutch users real actual wirk
        stundlich today aktiv
        outside outdoor ambient aussen buiten""",
}
_PATTERNS = {sense: re.compile("|".join(words.split())) for sense, words in _WORDS.items()}

# What several words mean together. Each is searched for in the folded title, in this order.
_PHRASES: tuple[tuple[str, Sense], ...] = (
    (r"(?:1 [01] )?[3-8] (?:8|9|29) [0-4]", "reactive"),
    (
        r"(?:1 [01] )?[12] 6 [0-4]|peak (?:demand|power|load)|(?:agreed|contracted) power",
        "peak power",
    ),
    (
        r"self (?:consum\w+|use)|own (?:consumption|use)|direct(?:ly)? (?:consum\w+|use\w*)",
        "own use",
    ),
    (r"(?:consumed|used) directly|direkt verbraucht|eigen verbruik", "own use"),
    (r"from (?:solar|pv)|pv to (?:home|house|load)", "own use"),
    (r"(?:feed|fed) in(?:to)?|to (?:the )?grid|(?:ins|an das) netz|naar (?:het )?net", "export"),
    (r"(?:1 [01] )?2 (?:8|9|29) [0-4]|net generation", "export"),
    (r"(?:from|by) (?:the )?grid|(?:vom|aus dem) netz|van (?:het )?net", "import"),
    (r"(?:1 [01] )?1 (?:8|9|29) [0-4]|mains(?=(?: [abc])?$)", "import"),
    (r"meter readings?", "register"),
    (r"off peak|(?:tariff?|tarief|rate) ?[1-4]", "tariff"),
    (r"(?<=mains )[abc]|(?:phase|fase|faz[ae]|vaihe) [1-3abc]", "phase"),
    (r"(?:wind|air) (?:speed|direction)|cloud cover|dew point", "weather"),
    (r"(?:gas|water) m3", "gas"),
    (r"standing charge|charge inc", "money"),
    (r"day of (?:the )?(?:week|month|year)", "calendar"),
    (r"(?:min|max|avg) v|power factor|cos phi|state of charge|self sufficiency", "other"),
    (r"(?:per )?(?:half|quarter) hour(?:ly)?|per hour|\d+ ?min(?:utes?)?", "filler"),
)
PHRASES = tuple((re.compile(rf"\b(?:{phrase})\b"), sense) for phrase, sense in _PHRASES)


@lru_cache(maxsize=1 << 12)
def sense_of(word: str) -> Sense | None:
    if word.isdigit():
        return None
    if re.fullmatch(r"(gas|wasser|water|warme)verbr\w+", word):
        return "gas"
    return next((sense for sense, words in _PATTERNS.items() if words.fullmatch(word)), None)
