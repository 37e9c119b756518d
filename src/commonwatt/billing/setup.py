"""A community as its treasurer has set it up: settings, addresses and bank details."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self, get_args

from commonwatt.billing.documents.model import Mandate, Party
from commonwatt.billing.extra import require_extra
from commonwatt.core.errors import InputError, brief
from commonwatt.io.config.billing_settings import Billing
from commonwatt.io.config.community_file import read_settings
from commonwatt.io.config.party_settings import Address, Language, PartyDetails, one_line
from commonwatt.io.config.schema import CommunityFile, Member
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.words import fold

_NO_SECTION = Member()
_FIVE_DIGIT_POSTCODES = ("DE", "ES", "FI", "FR", "IT")
_CURRENCY_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP"}
_MAX_FAULTS = 10


@dataclass(frozen=True, eq=False)
class Setup:
    path: Path
    settings: CommunityFile
    hashes: dict[str, str]
    notes: Notes

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        require_extra()
        notes = Notes()
        settings, found, hashes = read_settings(Path(path), notes)
        setup = cls(found, settings, hashes, notes)
        setup._require_valid_details()
        return setup

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def billing(self) -> Billing:
        return self.settings.billing

    @property
    def currency(self) -> str:
        return _CURRENCY_SIGNS.get(self.settings.currency.upper(), self.settings.currency)

    @cached_property
    def issuer(self) -> Party:
        own = self.billing.issuer
        return _party(own, own, "", number=own.register_number, creditor_id=own.creditor_id)

    def section(self, member: str) -> Member:
        return self.settings.members.get(member, _NO_SECTION)

    def place_of(self, member: str, key: str) -> str:
        """Say where this setting of the member is typed: in the list, or in community.toml."""
        return self.settings.origin.place_of(member, key, str(self.path))

    def party(self, member: str) -> Party:
        own = self.section(member)
        mandate = own.mandate and Mandate(own.mandate.id, own.mandate.signed, own.mandate.scheme)
        return _party(
            own,
            own.address,
            self.issuer.country,
            name=own.address.name or one_line(member),
            number=own.number,
            mandate=mandate,
        )

    def language(self, member: str) -> str:
        return self.section(member).language or self.billing.language

    def _require_valid_details(self) -> None:
        faults = [f"billing.issuer: {fault}" for fault in _faults(self.issuer)]
        mandates: dict[str, tuple[str, str]] = {}
        for member in self.settings.members:
            party = self.party(member)
            faults += [f"member {member!r}: {fault}" for fault in _faults(party)]
            if party.mandate:
                other, iban = mandates.setdefault(party.mandate.id.upper(), (member, party.iban))
                if iban != party.iban:
                    faults.append(f"member {member!r}: {other!r} has that mandate too.")
        if faults:
            origin = self.settings.origin
            more = len(faults) - _MAX_FAULTS
            raise InputError(
                f"{origin.files(str(self.path))}, "
                + " Also ".join(faults[:_MAX_FAULTS])
                + (f" There are {more:,} more." if more > 0 else "")
                + f" Compare with the original, and correct it.{origin.hint}"
            )


def _party(details: PartyDetails, address: Address, usual_country: str, **own: Any) -> Party:
    country = _country_code(address.country) or address.country or usual_country
    postcode = address.postcode
    if country in _FIVE_DIGIT_POSTCODES and postcode.isdigit():
        postcode = postcode.zfill(5)  # a spreadsheet drops a leading zero
    given: dict[str, Any] = {key: getattr(details, key) for key in PartyDetails.model_fields}
    return Party(
        **{**given, "name": address.name, **own},
        street=address.street,
        postcode=postcode,
        town=address.town,
        country=country,
    )


@cache
def _country_code(given: str) -> str | None:
    from babel import Locale

    for language in get_args(Language):
        for code, name in Locale(language).territories.items():
            is_country = code.isalpha() and code not in _NO_COUNTRIES
            if is_country and (given.upper() == code or fold(given) == fold(name)):
                return str(code)
    return None


_NO_COUNTRIES = ("AC", "CP", "CQ", "DG", "EA", "EU", "EZ", "IC", "QO", "TA", "UN", "XA", "XB", "ZZ")


def _faults(party: Party) -> Iterator[str]:
    from stdnum import bic, iban, vatin
    from stdnum.eu import at_02

    for key, is_valid, hint in (
        ("iban", lambda code: iban.is_valid(code, check_country=False), "length or check digits"),
        ("bic", bic.is_valid, "length or letters"),
        ("creditor_id", at_02.is_valid, "check digits"),
        (
            "vat_id",
            lambda code: code[:2].isalpha() and vatin.is_valid(code),
            "country prefix or check digits",
        ),
    ):
        if (code := getattr(party, key)) and not (code.isascii() and is_valid(code)):
            yield f"the {key} {brief(code)} has the wrong {hint}."
    if party.country and not _country_code(party.country):
        yield f"the country {brief(party.country)} is not known. Write two letters, like AT."
    if party.mandate and not party.iban:
        yield "there is a mandate, but no iban."
    if party.mandate and not is_sepa_identifier(party.mandate.id):
        yield (
            f"the mandate {brief(party.mandate.id)} is not 1 to 35 plain letters, digits and "
            "signs such as - and /."
        )


def is_sepa_identifier(text: str) -> bool:
    is_plain = text.isascii() and all(char.isalnum() or char in "+?/-:().,' " for char in text)
    return is_plain and 0 < len(text) <= 35
