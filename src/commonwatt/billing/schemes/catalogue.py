"""Applies the scheme that community.toml names."""

from commonwatt.billing.documents.model import Document
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.schemes.france import sold_directly
from commonwatt.billing.schemes.italy import with_incentive
from commonwatt.billing.schemes.spain import with_surplus
from commonwatt.core.errors import located
from commonwatt.io.config.scheme_settings import France, Italy, Spain


def with_scheme(period: Period, drafts: list[Document]) -> list[Document]:
    """`drafts` has both documents of every member, even those without a line."""
    with located(f"{period.setup.path}, billing.scheme"):
        match scheme := period.setup.billing.scheme:
            case France():
                return sold_directly(period, scheme, drafts)
            case Spain():
                return with_surplus(period, scheme, drafts)
            case Italy():
                return with_incentive(period, scheme, drafts)
    return drafts
