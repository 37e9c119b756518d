"""Invoices, self-billed credit notes and cancellations: as data, as a page and as XML."""
