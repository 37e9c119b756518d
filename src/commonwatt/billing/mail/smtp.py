"""A connection to the community's mail server. Nothing is sent without TLS."""

import smtplib
import ssl
from base64 import b64encode
from contextlib import suppress

from commonwatt.core.errors import InputError
from commonwatt.io.config.billing_settings import Mail
from commonwatt.io.config.party_settings import one_line

PASSWORD_VARIABLE = "COMMONWATT_SMTP_PASSWORD"
TIMEOUT_SECONDS = 60.0
_PORTS = {"starttls": 587, "tls": 465}
_GREETING = "[127.0.0.1]"  # the computer's name is nobody's business, and slow to look up
_LOGGED_IN, _MAX_REASON = 235, 300


class Server:
    """It connects at once, so that a wrong setting stops everything before the first e-mail."""

    def __init__(self, settings: Mail, password: str) -> None:
        self._settings, self._password = settings, password
        self._security = settings.security or ("tls" if settings.port == 465 else "starttls")
        self._port = settings.port or _PORTS[self._security]
        self._connection: smtplib.SMTP | None = self._connected()
        self._gave_up = ""

    def send(self, sender: str, recipient: str, message: bytes) -> str:
        """Give the reason if the server does not take the message."""
        if self._gave_up:
            return self._gave_up
        try:
            # Many servers hang up after a number of messages.
            self._connection = self._connection or self._connected()
        except InputError as error:
            self._gave_up = str(error)
            return self._gave_up
        try:
            self._connection.sendmail(sender, [recipient], message)
        except OSError as error:
            if not self._connection.sock or not isinstance(error, smtplib.SMTPException):
                self.close()
            return self._reason(error)
        return ""

    def close(self) -> None:
        if connection := self._connection:
            self._connection = None
            with suppress(OSError):
                connection.quit()
            connection.close()

    def _connected(self) -> smtplib.SMTP:
        host, context = self._settings.host, ssl.create_default_context()
        connection: smtplib.SMTP | None = None
        try:
            if self._security == "tls":
                connection = smtplib.SMTP_SSL(
                    host, self._port, _GREETING, timeout=TIMEOUT_SECONDS, context=context
                )
            else:
                connection = smtplib.SMTP(host, self._port, _GREETING, TIMEOUT_SECONDS)
                connection.starttls(context=context)
            if self._settings.user:
                self._log_in(connection)
        except (OSError, UnicodeError) as error:
            if connection:
                connection.close()
            raise InputError(
                f"{host}, port {self._port}: {self._reason(error).rstrip('.')}. {_mend(error)}"
            ) from None
        return connection

    def _log_in(self, connection: smtplib.SMTP) -> None:
        user, password = self._settings.user, self._password
        if (user + password).isascii():
            connection.login(user, password)
            return
        connection.ehlo()  # smtplib takes only ASCII, but RFC 4616 allows UTF-8
        secret = b64encode(f"\0{user}\0{password}".encode(errors="surrogateescape")).decode()
        code, reply = connection.docmd("AUTH", f"PLAIN {secret}")
        if code != _LOGGED_IN:
            raise smtplib.SMTPAuthenticationError(code, reply)

    def _reason(self, error: Exception) -> str:
        """The ledger keeps this, so a server that repeats the password must not get it in."""
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            error = smtplib.SMTPResponseException(*next(iter(error.recipients.values())))
        if isinstance(error, smtplib.SMTPResponseException):
            reply = error.smtp_error
            text = reply if isinstance(reply, str) else reply.decode(errors="replace")
            reason = f"{error.smtp_code} {text}"
        elif isinstance(error, ssl.SSLCertVerificationError):
            reason = f"its certificate cannot be trusted ({error.verify_message})"
        else:
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return one_line(reason.replace(self._password, "***") if self._password else reason)[
            :_MAX_REASON
        ]


def _mend(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return "Check billing.mail.user and the password. Some providers need an app password."
    return (
        "Check host, port and security under [billing.mail]: nothing is sent without TLS and a "
        "valid certificate. Or write --drafts."
    )
