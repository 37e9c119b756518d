"""Why a bank sends a debit or a transfer back: the ISO 20022 codes that SEPA uses."""

FINAL = ("AC01", "AC04", "MD01", "MD07")
"""After these, the same order would only come back again."""
WORDS = {
    "AC01": "the account does not exist",
    "AC04": "the account is closed",
    "AC06": "the account is blocked",
    "AC13": "a consumer's account takes no B2B debit",
    "AG01": "the account does not allow such payments",
    "AG02": "the file has a wrong code for the kind of payment",
    "AM04": "there is not enough money in the account",
    "AM05": "the bank took it for a duplicate",
    "BE04": "the payee's address is missing",
    "BE05": "the creditor identifier is wrong",
    "CNOR": "the payee's bank cannot be reached",
    "DNOR": "the payer's bank cannot be reached",
    "FF01": "the file is not valid",
    "FOCR": "it was recalled",
    "MD01": "the bank knows of no mandate",
    "MD02": "the mandate's details are missing or wrong",
    "MD06": "the member asked for the money back",
    "MD07": "the account's holder has died",
    "MS02": "the member refused it",
    "MS03": "the bank gives no reason",
    "RC01": "the BIC is wrong",
    "RR01": "the payer's account or identification is missing",
    "RR02": "the payer's name or address is missing",
    "RR03": "the payee's name or address is missing",
    "RR04": "a regulation forbids it",
    "SL01": "the member has had the bank block or limit such debits",
}


def in_words(reason: str) -> str:
    """A bank's reason begins with its code. One that is not known stays as it is."""
    code, _, remark = reason.partition(" ")
    return f"{code} ({WORDS[code]}) {remark}".rstrip() if code in WORDS else reason
