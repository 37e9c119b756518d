"""What the columns and cells of a treasurer's member list are called, in four languages.

Words are in lower case, without accents, spaces or punctuation.
"""

_TITLES = {
    "member": "member mitglied membre socio participant teilnehmer",
    "number": "number no nr id membernumber memberno memberid customernumber mitgliedsnummer "
    "mitgliedsnr mitglnr mitgliednr kundennummer kundennr numero numerodemembre nadherent "
    "numerodadherent numerodesocio nosocio nodesocio",
    "name": "name fullname nom nomcomplet nombre nombrecompleto nombreyapellidos",
    "company": "company organisation firma firmenname raisonsociale societe razonsocial empresa",
    "first_name": "firstname givenname vorname prenom",
    "last_name": "lastname surname familyname nachname familienname zuname nomdefamille "
    "apellido apellidos",
    "street": "street address streetaddress strasse str adresse anschrift strassehausnummer "
    "strassenr strasseundhausnummer rue calle direccion domicilio",
    "house_number": "housenumber houseno hausnummer hausnr hnr",
    "postcode": "postcode postalcode zip zipcode plz postleitzahl codepostal cp codigopostal npa",
    "town": "town city ort wohnort stadt ville commune localite ciudad localidad municipio "
    "poblacion",
    "country": "country land staat pays pais",
    "email": "email mail emailaddress emailadresse mailadresse courriel adresseemail correo "
    "correoelectronico",
    "language": "language sprache langue idioma",
    "meters": "meter meters meterid meternumber meteringpoint zahlpunkt zahlpunkte zaehlpunkt "
    "zahlpunktnummer zahlpunktbezeichnung zahlpunktbezug zahlpunkteinspeisung zahler "
    "zahlernummer compteur prm pdl cups contador ean pod mprn",
    "iban": "iban",
    "bic": "bic swift",
    "account_holder": "accountholder kontoinhaber kontoinhaberin titulaire titulaireducompte "
    "titular titulardelacuenta",
    "mandate": "mandate mandateid mandatereference mandat mandatsreferenz mandatsnummer "
    "sepamandat rum mandato referenciadelmandato",
    "mandate_signed": "mandatesigned mandatedate mandatsdatum mandatvom datedumandat "
    "datedesignature fechadelmandato fechademandato",
    "mandate_scheme": "mandatescheme mandatsart lastschriftart",
    "vat_id": "vatid vatnumber vatno uid uidnummer uidnr ustid ustidnr numerodetva ntva nifiva",
    "tax_number": "taxnumber steuernummer numerofiscal nif cif dni codicefiscale",
    "vat_status": "vatstatus uststatus steuerstatus regimedetva regimendeiva",
    "vat_on_sales": "vatonsales vatrate ustsatz umsatzsteuersatz mwstsatz mehrwertsteuersatz "
    "steuersatz tauxdetva tauxtva tipodeiva tipoiva",
    "joined": "joined membersince firstday eintritt eintrittsdatum beitritt beitrittsdatum "
    "mitgliedseit entree datedentree adhesion datedadhesion alta fechadealta",
    "left": "left",
    "last_day": "lastday memberuntil austritt austrittsdatum mitgliedbis sortie datedesortie "
    "baja fechadebaja",
}
_VALUES = {
    "language": {
        "en": "english englisch anglais ingles",
        "de": "german deutsch allemand aleman",
        "fr": "french franzosisch francais frances",
        "es": "spanish spanisch espagnol espanol castellano",
    },
    "vat_status": {
        "standard": "regelbesteuert regelbesteuerung",
        "exempt": "kleinunternehmer befreit steuerfrei franchise exonere exento",
        "reverse-charge": "reversecharge autoliquidation inversiondelsujetopasivo",
        "flat-rate": "flatrate pauschaliert forfait",
    },
}

COLUMNS = tuple(_TITLES)
COLUMN_OF_TITLE = {word: column for column, words in _TITLES.items() for word in words.split()}
VALUE_OF_WORD = {
    (column, word): value
    for column, values in _VALUES.items()
    for value, words in values.items()
    for word in words.split()
}
