"""Documents by e-mail: as drafts for a mail program, or through an SMTP server."""
