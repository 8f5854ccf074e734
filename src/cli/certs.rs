//! `portique certs`: manages the appliance's keys and its certificate authority.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, Subcommand, ValueEnum};
use serde_json::{Value, json};

use super::{partner, show::show_either};
use crate::{
    config::{Policies, Settings},
    model::{Clock, PartnerId, Time},
    pki::{self, Certificate, Endpoint, Issued, Issuer, Keys, Profile, Step},
};

/// The subcommands of `portique certs`.
#[derive(Debug, Subcommand)]
pub enum Command {
    /// List the appliance's certificates, and those that its certificate authority has issued
    List {
        /// Also write the public signing certificates, past ones included, to this folder
        #[arg(long, value_name = "FOLDER")]
        out: Option<PathBuf>,
    },
    /// Issue a certificate to a partner
    Issue(Issue),
    /// Revoke one certificate, or all of a partner's
    Revoke {
        /// A serial number, a fingerprint or a partner
        target: String,
    },
    /// Take a step in replacing the signing key
    Rotate {
        /// The step to take [default: the one that is due]
        step: Option<Step>,
        /// For `publish`, the size of the next key: 2048, 3072 or 4096 [default: that of the current key]
        #[arg(long, value_name = "BITS")]
        key_size: Option<usize>,
    },
    /// Renew the appliance's own TLS certificates from its certificate authority
    Renew {
        /// The certificate to renew [default: all those that came from the authority]
        endpoint: Option<Endpoint>,
        /// A further host name or address; may be repeated
        #[arg(long = "host", value_name = "HOST")]
        hosts: Vec<String>,
    },
}

/// The arguments of `portique certs issue`.
#[derive(Debug, Args)]
pub struct Issue {
    /// Its id in the policies, or KIND:ID if two partners share one
    partner: String,
    /// What the certificate is for
    #[arg(long, value_enum, default_value_t = Usage::Client)]
    usage: Usage,
    /// A name or address of the server, with `--usage server`; may be repeated
    #[arg(long = "host", value_name = "HOST", required_if_eq("usage", "server"))]
    hosts: Vec<String>,
    /// The partner's certificate request; without one, a key is made too
    #[arg(long, value_name = "FILE")]
    csr: Option<PathBuf>,
    /// How long it is valid
    #[arg(long, default_value_t = 730, value_parser = clap::value_parser!(u32).range(1..=3653))]
    days: u32,
    /// The folder that gets the files
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    out: PathBuf,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Usage {
    /// Calling the back channel
    Client,
    /// Signing SAML messages
    Signing,
    /// Serving TLS
    Server,
}

struct Outcome {
    lines: Vec<String>,
    json: Value,
}

/// Runs a `certs` subcommand. Returns true if a running server must reload.
pub fn run(command: Command, settings: &Settings, json: bool, clock: &Clock) -> Result<bool> {
    let changes = !matches!(command, Command::List { .. } | Command::Issue(_));
    let outcome = execute(command, settings, clock.now())?;
    show_either(&outcome.lines.join("\n"), &outcome.json, json)?;
    Ok(changes)
}

fn execute(command: Command, settings: &Settings, now: Time) -> Result<Outcome> {
    let dir = settings.certs_dir();
    match command {
        Command::List { out } => list(&dir, out.as_deref(), now),
        Command::Issue(request) => issue(request, settings, now),
        Command::Revoke { target } => revoke(&dir, &target, now),
        Command::Rotate { step, key_size } => Ok(rotated(pki::rotate(&dir, step, key_size, now)?)),
        Command::Renew { endpoint, hosts } => renew(settings, endpoint, &hosts, now),
    }
}

fn list(dir: &Path, out: Option<&Path>, now: Time) -> Result<Outcome> {
    let keys = Keys::load(dir)?;
    let mut lines = vec!["The appliance's certificates, with their SHA-256 fingerprints:".into()];
    let mut own = Vec::new();
    for pki::OwnCertificate { file, role, certificate } in keys.own_certificates() {
        let (end, fingerprint) = (certificate.not_after().date_naive(), certificate.fingerprint());
        lines.push(format!("  {role:<16}  {file:<20}  until {end}  {fingerprint}"));
        own.push(describe(&certificate, json!({ "role": role, "file": file })));
    }
    let mut issued = Vec::new();
    for entry in Issuer::list(dir)? {
        let Some(partner) = entry.partner() else { continue };
        if issued.is_empty() {
            lines.push("\nIssued to partners, with their serial numbers:".into());
        }
        let (status, usage) = (status(&entry, now), usage(&entry.profile()));
        let (serial, end) =
            (entry.certificate.serial(), entry.certificate.not_after().date_naive());
        lines.push(format!("  {serial}  {status:<7}  until {end}  {usage:<7}  {partner}"));
        let facts = json!({ "partner": partner, "usage": usage, "status": status, "revoked": entry.revoked });
        issued.push(describe(&entry.certificate, facts));
    }
    let step = keys.step_due();
    if step != Step::Publish {
        lines.push(format!("\nA key rollover is under way. Next: `portique certs rotate {step}`."));
    }
    let warnings = keys.warnings(now).into_iter();
    let warnings: Vec<_> =
        warnings.map(|it| format!("{} {}: {}", it.file.display(), it.problem, it.hint)).collect();
    lines.extend(warnings.iter().map(|warning| format!("warning: {warning}")));
    let written = out.map(|out| write_signers(&keys, out)).transpose()?.unwrap_or_default();
    if !written.is_empty() {
        lines.push("\nThe public signing certificates are now in:".into());
        lines.extend(written.iter().map(|file| format!("  {file}")));
    }
    let json = json!({
        "own": own,
        "issued": issued,
        "next_step": step.to_string(),
        "warnings": warnings,
        "written": written,
    });
    Ok(Outcome { lines, json })
}

/// Each file is named by its fingerprint, which is how the trace's checkpoints name their key.
fn write_signers(keys: &Keys, out: &Path) -> Result<BTreeSet<String>> {
    fs::create_dir_all(out).with_context(|| cannot("make", out))?;
    let write = |certificate: &Certificate| {
        let file = out.join(format!("signing-{}.crt", certificate.fingerprint()));
        fs::write(&file, certificate.pem()).with_context(|| cannot("write", &file))?;
        Ok(file.display().to_string())
    };
    keys.signers().map(write).collect()
}

fn issue(request: Issue, settings: &Settings, now: Time) -> Result<Outcome> {
    let partner = partner::named(&Policies::load(settings)?, &request.partner)?;
    let profile = match (request.usage, request.hosts) {
        (Usage::Server, hosts) => Profile::Server(hosts),
        (_, hosts) if !hosts.is_empty() => bail!("--host goes with --usage server"),
        (Usage::Client, _) => Profile::Client,
        (Usage::Signing, _) => Profile::Signing,
    };
    let usage = usage(&profile);
    let stem = partner.name().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
    let [certificate_file, key_file] = ["crt", "key"]
        .map(|extension| request.out.join(format!("{stem:.100}-{usage}.{extension}")));
    let key_file = request.csr.is_none().then_some(key_file);
    if let Some(taken) = key_file.iter().chain([&certificate_file]).find(|file| file.exists()) {
        bail!("{} exists: move it, or choose another folder with --out", taken.display());
    }
    fs::create_dir_all(&request.out).with_context(|| cannot("make", &request.out))?;

    let (id, issuer) = (partner.to_string(), Issuer::open(&settings.certs_dir())?);
    let (certificate, key) = match &request.csr {
        Some(path) => {
            let csr = fs::read(path).with_context(|| cannot("read", path))?;
            (issuer.issue_for_request(&csr, &id, &profile, request.days, now)?, None)
        }
        None => issuer.issue(&id, &profile, request.days, now).map(|(it, key)| (it, Some(key)))?,
    };
    fs::write(&certificate_file, certificate.pem())
        .with_context(|| cannot("write", &certificate_file))?;
    let authority = settings.certs_dir().join(pki::AUTHORITY_FILE);
    let mut lines = vec![
        format!(
            "Issued a {usage} certificate to {id}, valid until {}.",
            certificate.not_after().date_naive()
        ),
        format!("  serial       {}", certificate.serial()),
        format!("  certificate  {}", certificate_file.display()),
        format!("  authority    {}", authority.display()),
    ];
    if let Some((file, key)) = key_file.as_ref().zip(key) {
        pki::write_private(file, key.as_bytes()).with_context(|| cannot("write", file))?;
        lines.push(format!("  private key  {}", file.display()));
        lines.push(
            "Hand the key over safely, then delete it: the appliance has no use for it.".into(),
        );
    }
    let text = |path: &Path| path.display().to_string();
    let facts = json!({
        "partner": id,
        "usage": usage,
        "certificate_file": text(&certificate_file),
        "key_file": key_file.as_deref().map(text),
        "authority_file": text(&authority),
    });
    Ok(Outcome { lines, json: describe(&certificate, facts) })
}

/// Revokes the certificates that match `target`. It searches the issued certificates and not the
/// policies, because the partner may have been removed from them.
fn revoke(dir: &Path, target: &str, now: Time) -> Result<Outcome> {
    let digits = target.replace(':', "").to_lowercase();
    let is_named =
        |id: &str| id == target || id.parse().is_ok_and(|id: PartnerId| id.name() == target);
    let mut found = Issuer::list(dir)?;
    found.retain(|it| {
        [it.certificate.serial(), it.certificate.fingerprint()].contains(&digits.as_str())
            || it.partner().is_some_and(is_named)
    });
    ensure!(
        !found.is_empty(),
        "no issued certificate matches {target:?}: see `portique certs list`"
    );
    let partners = Vec::from_iter(BTreeSet::from_iter(found.iter().filter_map(Issued::partner)));
    ensure!(partners.len() <= 1, "{target:?} may be {}: say which", partners.join(" or "));

    let certificates: Vec<_> = found.iter().map(|it| it.certificate.clone()).collect();
    Issuer::open(dir)?.revoke(&certificates, now)?;
    let line = |it: &Issued| {
        let verb = if it.revoked.is_some() { "was already" } else { "is now" };
        let owner = it.partner().unwrap_or("the appliance");
        format!("Certificate {} of {owner} {verb} revoked.", it.certificate.serial())
    };
    let serials: Vec<_> = certificates.iter().map(Certificate::serial).collect();
    let mut lines = Vec::from_iter(found.iter().map(line));
    for Issued { certificate, revoked, is_refused } in Issuer::list(dir)? {
        if revoked.is_none() && certificates.iter().any(|it| it.key_id() == certificate.key_id()) {
            let effect = match is_refused {
                true => "so it is refused too",
                false => "and stays valid as a renewal: revoke it too if the key has leaked",
            };
            lines.push(format!("Certificate {} has the same key, {effect}.", certificate.serial()));
        }
    }
    Ok(Outcome { lines, json: json!({ "revoked": serials }) })
}

fn rotated(step: Step) -> Outcome {
    let (done, next) = match step {
        Step::Publish => {
            ("The next key is published; the current one still signs.", Some(Step::Switch))
        }
        Step::Switch => ("The new key signs; the old one is still published.", Some(Step::Retire)),
        Step::Retire => ("The old key is no longer published. The rollover is complete.", None),
    };
    let advice = next.map(|next| {
        format!(
            "Once every partner has fetched our metadata again, run `portique certs rotate {next}`."
        )
    });
    let json = json!({ "done": step.to_string(), "next_step": next.map(|next| next.to_string()) });
    Outcome { lines: [done.into()].into_iter().chain(advice).collect(), json }
}

fn renew(
    settings: &Settings,
    only: Option<Endpoint>,
    more: &[String],
    now: Time,
) -> Result<Outcome> {
    let issuer = Issuer::open(&settings.certs_dir())?;
    let (mut lines, mut renewed) = (Vec::new(), Vec::new());
    for endpoint in Endpoint::ALL.into_iter().filter(|it| only.is_none_or(|only| only == *it)) {
        let (file, ours) = (endpoint.certificate_file(), issuer.own(endpoint)?);
        if ours.is_none() && only.is_none() {
            lines.push(format!("{file} comes from another authority, and is left alone."));
            continue;
        }
        let url = match &settings.backchannel {
            Some(backchannel) if endpoint == Endpoint::Backchannel => &backchannel.url,
            _ => &settings.url,
        };
        let mut hosts =
            Vec::from_iter(url.host_str().map(|it| it.trim_matches(['[', ']']).to_owned()));
        for host in ours.iter().flat_map(Certificate::hosts).chain(more) {
            if !hosts.contains(host) {
                hosts.push(host.clone());
            }
        }
        let certificate = issuer.renew(endpoint, &hosts, now)?;
        let (end, fingerprint) = (certificate.not_after().date_naive(), certificate.fingerprint());
        lines.push(format!("{file} is valid until {end}. Its new fingerprint is {fingerprint}."));
        renewed.push(describe(&certificate, json!({ "file": file, "hosts": certificate.hosts() })));
    }
    Ok(Outcome { lines, json: json!({ "renewed": renewed }) })
}

fn describe(certificate: &Certificate, facts: Value) -> Value {
    let common = json!({
        "subject": certificate.subject(),
        "serial": certificate.serial(),
        "fingerprint": certificate.fingerprint(),
        "key_bits": certificate.key_bits(),
        "not_before": certificate.not_before(),
        "not_after": certificate.not_after(),
    });
    Value::Object(
        [facts, common].iter().filter_map(Value::as_object).flat_map(Clone::clone).collect(),
    )
}

fn status(issued: &Issued, now: Time) -> &'static str {
    if issued.is_refused {
        "revoked"
    } else if issued.certificate.not_after() < now {
        "expired"
    } else {
        "valid"
    }
}

fn usage(profile: &Profile) -> &'static str {
    match profile {
        Profile::Client => "client",
        Profile::Signing => "signing",
        Profile::Server(_) => "server",
    }
}

fn cannot(verb: &str, path: &Path) -> String {
    format!("cannot {verb} {}", path.display())
}

#[cfg(test)]
mod tests;
