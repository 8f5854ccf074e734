//! Sends mail by SMTP over TLS, or leaves it in `data/mail/`.

use std::{fs, time::Duration};

use anyhow::{Context, Result, bail};
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor,
    address::Envelope,
    message::{Mailbox, header::ContentType},
    transport::smtp::{
        self,
        authentication::Credentials,
        client::{Certificate, CertificateStore, Tls, TlsParameters},
        extension::ClientId,
    },
};
use url::{Host, Url};

use crate::{
    config::{MailSettings, Settings},
    model::Time,
    pki,
};

const TIMEOUT: Duration = Duration::from_secs(15);
/// The number of mail files kept. The oldest are deleted first.
const MAX_FILES: usize = 1000;

/// An e-mail that is ready to send.
pub struct Mail {
    pub to: Vec<String>,
    pub cc: Vec<String>,
    pub subject: String,
    pub body: String,
    pub date: Time,
}

impl Mail {
    /// Sends the mail. It is saved as a file if it has no recipient, or if one did not get it.
    pub async fn deliver(&self, settings: &Settings) -> Result<()> {
        let message = self.message(&settings.mail)?;
        if let Some(server) = settings.mail.server.as_ref().filter(|_| self.has_recipients()) {
            match send(settings, server, &message).await {
                Ok(()) => return Ok(()),
                Err(error) => {
                    tracing::error!("mail not sent to everyone, and kept in data/mail: {error:#}")
                }
            }
        }
        self.keep(settings, &message).context("cannot write in data/mail")
    }

    fn has_recipients(&self) -> bool {
        !(self.to.is_empty() && self.cc.is_empty())
    }

    fn message(&self, mail: &MailSettings) -> Result<Message> {
        let from: Mailbox = mail.from.parse().context("[mail] from")?;
        let mut message = Message::builder()
            .message_id(Some(format!("<{}@{}>", pki::random::hex(16), from.email.domain())))
            .date(self.date.into())
            .subject(&self.subject)
            .header(ContentType::TEXT_PLAIN);
        if !self.has_recipients() {
            message = message.envelope(Envelope::new(None, vec![from.email.clone()])?);
        }
        let mut seen = std::collections::HashSet::new();
        for address in self.to.iter().filter(|address| seen.insert(*address)) {
            message = message.to(address.parse()?);
        }
        for address in self.cc.iter().filter(|address| seen.insert(*address)) {
            message = message.cc(address.parse()?);
        }
        let version = lettre::message::header::MIME_VERSION_1_0;
        Ok(message.from(from).header(version).body(self.body.clone())?)
    }

    fn keep(&self, settings: &Settings, message: &Message) -> std::io::Result<()> {
        let folder = settings.data_dir().join("mail");
        fs::create_dir_all(&folder)?;
        let name = format!("{}-{}.eml", self.date.format("%Y%m%dT%H%M%SZ"), pki::random::hex(4));
        fs::write(folder.join(name), message.formatted())?;

        let mut files = Vec::from_iter(fs::read_dir(&folder)?.flatten().map(|file| file.path()));
        files.retain(|file| file.extension().is_some_and(|extension| extension == "eml"));
        files.sort();
        files.iter().rev().skip(MAX_FILES).try_for_each(fs::remove_file)
    }
}

async fn send(settings: &Settings, server: &Url, message: &Message) -> Result<()> {
    let (transport, text) = (transport(settings, server)?, message.formatted());
    let envelope = message.envelope();
    match submit(&transport, envelope, &text).await? {
        Err(error) if envelope.to().len() > 1 && may_concern_one_recipient(&error) => {}
        sent => return Ok(sent?),
    }
    // One refused recipient cancels the whole mail, so each now gets a copy of their own.
    let mut refusals = Vec::new();
    for recipient in envelope.to() {
        let alone = Envelope::new(envelope.from().cloned(), vec![recipient.clone()])?;
        if let Err(error) = submit(&transport, &alone, &text).await? {
            refusals.push(format!("{recipient}: {error}"));
        }
    }
    if !refusals.is_empty() {
        bail!("the server refused {}", refusals.join("; "));
    }
    Ok(())
}

/// The outer error is a server that does not answer in time.
async fn submit(
    transport: &AsyncSmtpTransport<Tokio1Executor>,
    envelope: &Envelope,
    text: &[u8],
) -> Result<Result<(), smtp::Error>> {
    let sent = tokio::time::timeout(TIMEOUT, transport.send_raw(envelope, text)).await;
    Ok(sent.context("no answer in time")?.map(drop))
}

/// A refused password is not tried again, because the server may lock the account (RFC 4954 §6).
/// A client error may be an address with accents, for a server that lacks SMTPUTF8.
fn may_concern_one_recipient(error: &smtp::Error) -> bool {
    let is_about_login = |code: &str| code == "454" || code.starts_with("53");
    error.is_client() || error.status().is_some_and(|code| !is_about_login(&code.to_string()))
}

/// Many servers refuse a greeting from `localhost` or from its address (RFC 5321 §4.1.4).
fn hello_name(url: &Url) -> ClientId {
    match url.host() {
        Some(Host::Domain(name)) => ClientId::Domain(name.into()),
        Some(Host::Ipv4(address)) => ClientId::Ipv4(address),
        Some(Host::Ipv6(address)) => ClientId::Ipv6(address),
        None => ClientId::default(),
    }
}

fn transport(settings: &Settings, server: &Url) -> Result<AsyncSmtpTransport<Tokio1Executor>> {
    let mail = &settings.mail;
    let host = server.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let mut tls = TlsParameters::builder(host.into());
    if let Some(authority) = &mail.authority {
        tls = tls.certificate_store(CertificateStore::None);
        let pem = fs::read(authority).context("[mail] authority")?;
        for certificate in pki::Certificate::all_from_pem(pem)? {
            tls = tls.add_root_certificate(Certificate::from_der(certificate.der().into())?);
        }
    }
    let (tls, port) = match server.scheme() {
        "smtps" => (Tls::Wrapper(tls.build_rustls()?), 465),
        _ => (Tls::Required(tls.build_rustls()?), 587),
    };
    let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
        .port(server.port().unwrap_or(port))
        .hello_name(hello_name(&settings.url))
        .tls(tls);
    if let (Some(user), Some(password)) = (&mail.user, &mail.password_secret) {
        transport = transport.credentials(Credentials::new(user.clone(), password.reveal().into()));
    }
    Ok(transport.build::<Tokio1Executor>())
}
