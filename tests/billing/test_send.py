"""`send`, against a real SMTP server on 127.0.0.1 with a certificate of its own."""

import asyncio
import email
import json
import shutil
import ssl
import sys
import threading
from dataclasses import replace
from datetime import UTC, datetime
from email import policy
from email.header import decode_header, make_header

import pytest
import trustme
from aiosmtpd.smtp import SMTP, AuthResult
from books import edit, write_community
from invoices import BAKERY, ISSUER, invoice

import commonwatt as cw
from commonwatt.billing.documents.language import language_of
from commonwatt.billing.ledger.books import open_books
from commonwatt.billing.ledger.records import Delivery
from commonwatt.billing.mail.message import Attachment, compose
from commonwatt.billing.mail.outlook import Outlook
from commonwatt.cli import main

# aiosmtpd warns of its own use of a deprecated attribute.
pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
PASSWORD, VARIABLE = "open-sesame-17", "COMMONWATT_SMTP_PASSWORD"
ADDRESSES = ["bakery@example.org", "house3@example.org", "school@example.org"]


class MailServer:
    """`answers` holds a reply for an address, or "hang up", or "vanish"."""

    def __init__(self, context, security):
        self.received, self.answers, self.logins = [], {}, 0
        self.password, self._sessions = PASSWORD, []
        self._loop = asyncio.new_event_loop()

        def session():
            self._sessions.append(
                SMTP(
                    self, hostname="localhost", loop=self._loop, authenticator=self._log_in,
                    tls_context=context if security == "starttls" else None,
                    auth_require_tls=security == "starttls",
                )
            )  # fmt: skip
            return self._sessions[-1]

        listening = self._loop.create_server(
            session, "127.0.0.1", 0, ssl=context if security == "tls" else None
        )
        self._server = self._loop.run_until_complete(listening)
        self.port = self._server.sockets[0].getsockname()[1]
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()

    def _log_in(self, server, session, envelope, mechanism, given):
        self.logins += 1
        is_right = (given.login, given.password) == (b"office", self.password.encode())
        return AuthResult(success=is_right, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        answer = self.answers.get(address, "250 OK") if session.authenticated else "530 Log in"
        if answer == "vanish":
            self._server.close()
        if answer in ("hang up", "vanish"):
            server.transport.abort()
        if answer == "250 OK":
            envelope.rcpt_tos.append(address)
        return answer

    async def handle_DATA(self, server, session, envelope):
        assert server.transport.get_extra_info("ssl_object")
        message = email.message_from_bytes(envelope.content, policy=policy.default)
        self.received.append((*envelope.rcpt_tos, message))
        return "250 OK"

    @property
    def recipients(self):
        return [address for address, _ in self.received]

    def stop(self):
        async def finish():
            self._server.close()
            for session in self._sessions:
                if session.transport:
                    session.transport.abort()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            await asyncio.gather(*others, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(finish(), self._loop).result(30)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    folder = write_community(
        tmp_path_factory.mktemp("issued"),
        ("[billing.issuer]", '[billing.issuer]\nemail = "office@example.org"'),
        ('[members."House 3"]', '[members."House 3"]\nemail = "house3@example.org"'),
        ("[members.School]", '[members.School]\nemail = "school@example.org"\nlanguage = "de"'),
    )
    cw.bill(folder, "2025-06", issue=True, today="2025-07-03")
    return folder


@pytest.fixture
def folder(issued, tmp_path, monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    now = datetime(2025, 7, 5, 12, tzinfo=UTC)
    monkeypatch.setattr("commonwatt.billing.mail.delivery._now", lambda: now)
    return shutil.copytree(issued, tmp_path / "community")


@pytest.fixture
def serve(folder, tmp_path, monkeypatch):
    """Start a server, and name it in community.toml."""
    started = []

    def start(security="starttls", name="127.0.0.1", is_trusted=True):
        authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert(name).configure_cert(context)
        (authority if is_trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        started.append(server := MailServer(context, security))
        mail = f'host = "127.0.0.1", port = {server.port}, user = "office"'
        mail += ', security = "tls"' * (security == "tls")
        edit(folder, "[billing]\n", f"[billing]\nmail = {{ {mail} }}\n")
        return server

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def command(folder, monkeypatch, capsys):
    def run(*flags):
        monkeypatch.setattr(sys, "argv", ["commonwatt", "ledger", "send", str(folder), *flags])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def send(folder, *period, **settings):
    return cw.Ledger(folder).send(*period, **{"password": PASSWORD} | settings)


def recorded(folder):
    with open_books(folder / "community.toml") as books:
        return [(each.number, each.to, each.outcome) for each in books.all(Delivery)]


def attached(message):
    return {each.get_filename(): each.get_content() for each in message.iter_attachments()}


def body(message):
    return " ".join(message.get_body().get_content().split())


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_each_member_gets_their_own_documents_once(folder, serve, security):
    server, ledger = serve(security), cw.Ledger(folder)
    assert set(send(folder)["outcome"]) == {"sent"}
    assert server.recipients == ADDRESSES
    documents = ledger.documents()
    for member, (_, message) in zip(("Bakery", "House 3", "School"), server.received, strict=True):
        own = documents[documents["member"] == member]["file"]
        assert attached(message) == {path.name: path.read_bytes() for path in own}
        assert message["From"] == "EEG Beispiel <office@example.org>"
        assert message["Date"].datetime.tzinfo
    assert len({message["Message-ID"] for _, message in server.received}) == 3
    assert sorted(number for number, _, _ in recorded(folder)) == sorted(documents.index)
    assert send(folder).empty
    assert (len(server.received), server.logins) == (3, 1)
    assert not ledger.verify().faults


def test_the_text_says_what_to_do_in_the_members_language(folder, serve):
    server = serve()
    send(folder)
    bakery, house, school = (message for _, message in server.received)
    assert bakery["Subject"] == "EEG Beispiel: Invoice INV-2025-00001"
    assert "We will debit €46.19 on 17 July 2025." in body(bakery)
    # 60 kWh at 0.115 and 2.56 of charges are 9.46, and VAT is 1.89.
    assert "Please pay €11.35 by 17 July 2025. Payee: EEG Beispiel IBAN: AT61" in body(house)
    assert school["Subject"] == "EEG Beispiel: Rechnung INV-2025-00003, Gutschrift SB-2025-00001"
    # 372.457 kWh at 0.10 are 37.25, less the charges of 3.07.
    assert "Sie erhalten € 34,18." in body(school)


@pytest.mark.parametrize("answer", ["550 No such user", "421 Later", "hang up"])
def test_only_failures_are_sent_again(folder, serve, answer):
    server = serve()
    server.answers["house3@example.org"] = answer
    first = send(folder)
    assert list(first["outcome"]) == ["sent", "failed", "sent"]
    assert answer.replace("hang up", "Connection") in first["detail"]["House 3"]
    edit(folder, "house3@", "three@")
    assert send(folder)["outcome"].to_dict() == {"House 3": "sent"}
    assert server.recipients == [ADDRESSES[0], ADDRESSES[2], "three@example.org"]
    assert [each[1:] for each in recorded(folder) if each[0] == "INV-2025-00002"] == [
        ("house3@example.org", "failed"),
        ("three@example.org", "sent"),
    ]


def test_a_server_that_goes_away_leaves_the_rest_as_failures(folder, serve):
    serve().answers["house3@example.org"] = "vanish"
    assert list(send(folder)["outcome"]) == ["sent", "failed", "failed"]
    assert list(send(folder, dry_run=True).index) == ["House 3", "School"]


def test_an_interruption_keeps_what_was_sent(folder, serve):
    def stop_after_one(label, done):
        if done:
            raise KeyboardInterrupt

    server = serve()
    with pytest.raises(KeyboardInterrupt):
        send(folder, progress=stop_after_one)
    assert server.recipients == ADDRESSES[:1]
    send(folder)
    assert server.recipients == ADDRESSES


def test_a_second_run_at_the_same_time_is_refused(folder, serve):
    def start_another(label, done):
        with pytest.raises(cw.InputError, match="another command is sending"):
            send(folder)

    server = serve()
    send(folder, progress=start_another)
    assert server.recipients == ADDRESSES


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"security": None}, "STARTTLS extension not supported"),
        ({"is_trusted": False}, "certificate cannot be trusted"),
        ({"security": "tls", "is_trusted": False}, "certificate cannot be trusted"),
        ({"name": "mail.example.org"}, "certificate cannot be trusted"),
    ],
)
def test_without_sound_tls_not_even_the_password_leaves(folder, serve, settings, fault):
    server = serve(**settings)
    with pytest.raises(cw.InputError, match=f"127.0.0.1, port {server.port}: .*{fault}"):
        send(folder)
    assert (server.logins, server.received, recorded(folder)) == (0, [], [])


@pytest.mark.parametrize("password", [PASSWORD, "Sésame öffne dich"])
def test_a_wrong_password_stops_everything(folder, serve, password):
    server = serve()
    server.password = password
    with pytest.raises(cw.InputError, match=r"535 .* Check billing\.mail\.user and the password"):
        send(folder, password=f"{password}?")
    assert recorded(folder) == []
    assert set(send(folder, password=password)["outcome"]) == {"sent"}


def test_the_password_reaches_no_file_and_no_output(folder, serve, command, monkeypatch):
    serve().answers["house3@example.org"] = f"550 Not with {PASSWORD}"
    code, _, errors = command()
    assert code == 2
    assert VARIABLE in errors
    monkeypatch.setenv(VARIABLE, PASSWORD)
    code, printed, errors = command()
    assert code == 1
    assert "House 3 <house3@example.org>: INV-2025-00002: failed (550 Not with ***)" in printed
    assert "Sent 2 e-mails.\n1 e-mail failed." in errors
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in files)
    edit(folder, 'user = "office"', 'user = "office", password = "x"')
    assert "does not belong in a file" in command()[2]


def test_a_terminal_is_asked_for_the_password_only_if_needed(serve, command, monkeypatch):
    server, asked = serve(), []
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("commonwatt.cli.send.getpass", lambda text: asked.append(text) or PASSWORD)
    assert [command(*flags)[0] for flags in (["--dry-run"], [], [])] == [0, 0, 0]
    assert (len(asked), server.recipients) == (1, ADDRESSES)


def test_without_a_server_drafts_are_written_once(folder, command):
    edit(folder, 'email = "house3@example.org"', "")
    code, printed, errors = command("--json")
    deliveries = json.loads(printed)["deliveries"]
    assert code == 0
    assert deliveries["Bakery"] == {
        "to": "bakery@example.org",
        "documents": ["INV-2025-00001"],
        "outcome": "drafted",
        "detail": "outbox/2025-07-05/Bakery-INV-2025-00001.eml",
    }
    assert deliveries["House 3"]["outcome"] == "no address"
    assert "no email for 'House 3'" in errors
    draft = (folder / deliveries["Bakery"]["detail"]).read_bytes()
    message = email.message_from_bytes(draft, policy=policy.default)
    assert (message["X-Unsent"], message["To"]) == ("1", "Bakery <bakery@example.org>")
    assert attached(message) == {"INV-2025-00001.pdf": cw.Ledger(folder).pdf("INV-2025-00001")}
    shutil.rmtree(folder / "outbox")
    assert "Nothing is waiting" in command("--member", "Bakery")[2]
    assert list(send(folder).index) == ["House 3"]
    assert not (folder / "outbox").exists()


def test_drafts_that_cannot_be_written_are_not_recorded(folder):
    (folder / "outbox").write_text("in the way")
    with pytest.raises(cw.InputError, match="outbox: cannot write there"):
        send(folder)
    assert recorded(folder) == []


def test_again_repeats_only_what_is_named(folder, serve, command):
    server = serve()
    assert command("--drafts")[0] == 0
    assert send(folder).empty
    cw.bill(folder, "2025-07", issue=True, today="2025-08-02")
    assert send(folder, "2025-06", members="Bakery", again=True)["documents"].to_dict() == {
        "Bakery": ["INV-2025-00001"]
    }
    assert server.recipients == ADDRESSES[:1]
    assert send(folder, dry_run=True)["documents"]["Bakery"] == ["INV-2025-00004"]


def test_nobody_is_asked_to_pay_what_was_cancelled_before_it_was_sent(folder, serve):
    server = serve()
    edit(folder, "buyer_price = 0.115", "buyer_price = 0.12")
    cw.bill(folder, "2025-06", issue=True, today="2025-07-05")
    send(folder, members=["House 3"])
    ((_, message),) = server.received
    assert len(attached(message)) == 3
    assert body(message).count("Please pay") == 1
    assert "Please pay €11.71" in body(message)  # 60 kWh at 0.12 and 2.56, with VAT


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (["--again"], "Add a period or member"),
        (["--member", "Bakry"], "Did you mean 'Bakery'"),
        (["--month", "2025-07"], "nothing is issued for 2025-07"),
    ],
)
def test_slips_are_refused(command, flags, fault):
    code, _, errors = command(*flags)
    assert code == 2
    assert fault in errors


def test_sending_needs_a_sender_and_something_issued(folder, serve):
    serve()
    edit(folder, 'email = "office@example.org"', "")
    with pytest.raises(cw.InputError, match=r"billing\.issuer: e-mails need a sender"):
        send(folder)
    (folder / "ledger.sqlite").unlink()
    with pytest.raises(cw.InputError, match="nothing is issued yet"):
        send(folder)


@pytest.mark.parametrize(
    "name",
    [
        "Bakery\r\nBcc: other@example.org",
        "=?utf-8?q?a=0D=0ABcc:_other@example.org?=",
        'Bakery" <other@example.org>, "x',
        "Bäckerei, 面包店; " * 12 + "(x)",
    ],
)
def test_names_stay_text_in_headers(name):
    sender, recipient = replace(ISSUER, name=name), replace(BAKERY, name=name, email="a@straße.de")
    attachments = [Attachment(invoice(), b"%PDF")]
    written = compose(
        sender, recipient, attachments, (), Outlook(currency="EUR"), language_of(invoice()), None
    )
    assert written.isascii()
    assert max(map(len, written.split(b"\r\n"))) < 200
    message = email.message_from_bytes(written, policy=policy.default)
    assert set(message) == {"Content-Type", "MIME-Version", "From", "To", "Subject", "X-Unsent"}
    assert [each.addr_spec for each in message["To"].addresses] == ["a@xn--strae-oqa.de"]
    assert [each.addr_spec for each in message["From"].addresses] == ["office@example.org"]
    plain = " ".join(name.split())
    assert message["Subject"] == f"{plain}: Invoice INV-2025-00001"
    to = make_header(decode_header(email.message_from_bytes(written)["To"]))
    assert str(to) == f"{plain} <a@xn--strae-oqa.de>"
