//! Warnings about what works today but is weak, expires soon, or is probably a mistake.

use chrono::TimeDelta;

use crate::{
    config::{Fault, Place, Policies, Settings},
    metadata::{CertificateSummary, MetadataSigners, SamlPartner},
    model::{Application, NameIdPolicy, PartnerId, PlatformProtocol, ProviderKind, Secret, Time},
    pki::Certificate,
};

const EXPIRY_NOTICE: TimeDelta = TimeDelta::days(30);
const MIN_RSA_BITS: usize = 2048;
const MIN_SECRET_CHARS: usize = 16;

/// A problem, with a hint on how to correct it.
pub struct Warning {
    pub problem: String,
    pub hint: &'static str,
}

/// Warns if a certificate is weak, has expired or expires soon.
pub fn certificate_warnings(certificate: &Certificate, now: Time) -> Vec<Warning> {
    let (subject, bits) = (CertificateSummary::from(certificate).subject, certificate.key_bits());
    let weaknesses = [
        expiry(certificate.not_after(), now),
        certificate.is_signed_with_sha1().then(|| "is signed with SHA-1".into()),
        (certificate.is_rsa() && bits < MIN_RSA_BITS).then(|| {
            format!("has a {bits}-bit RSA key, too short for XML signatures and encryption")
        }),
        (bits == 0).then(|| "has a key that is neither RSA nor ECDSA".into()),
    ];
    let warning = |weakness| Warning {
        problem: format!("the certificate \"{subject}\" {weakness}"),
        hint: "have it replaced by a current one, on RSA-2048 or more with SHA-256",
    };
    weaknesses.into_iter().flatten().map(warning).collect()
}

/// Warns about the certificates and the expiry of a partner's SAML metadata.
pub fn metadata_warnings(partner: &SamlPartner, now: Time) -> Vec<Warning> {
    let certificates = partner.certificates();
    let validity =
        partner.entity.valid_until.and_then(|end| expiry(end, now)).map(|expiry| Warning {
            problem: format!("the metadata {expiry}"),
            hint: "see that a fresh copy is published before then",
        });
    let weaknesses = certificates.iter().flat_map(|it| certificate_warnings(it, now));
    partner.revoked.iter().map(revoked).chain(weaknesses).chain(validity).collect()
}

/// Warns about the faults in a metadata document that do not stop the partner.
pub fn document_warnings(faults: &[String]) -> Vec<Warning> {
    let warning =
        |fault: &String| Warning { problem: fault.clone(), hint: "have it corrected or removed" };
    faults.iter().map(warning).collect()
}

/// Warns about the certificates of a `metadata_certificate` file that may not sign.
pub fn signer_warnings(signers: &MetadataSigners) -> Vec<Warning> {
    let authority = |certificate| Warning {
        problem: format!(
            "the certificate \"{}\" is an authority's, and may not sign the metadata",
            CertificateSummary::from(certificate).subject
        ),
        hint: "give the signer's certificate without its chain",
    };
    signers.revoked.iter().map(revoked).chain(signers.authorities.iter().map(authority)).collect()
}

fn revoked(certificate: &Certificate) -> Warning {
    let subject = CertificateSummary::from(certificate).subject;
    Warning {
        problem: format!("the certificate \"{subject}\" is revoked by our authority, and ignored"),
        hint: "have it replaced by one with a new key",
    }
}

/// Warns about settings that are unsafe or inconsistent.
pub fn about_settings(settings: &Settings) -> Vec<Fault> {
    let place = settings.place();
    let host = settings.url.host_str().unwrap_or_default();
    let is_foreign = |domain: &String| host != domain && !host.ends_with(&format!(".{domain}"));
    let (discovery, console) = (&settings.discovery, settings.console.as_ref());
    let warnings = [
        (
            !settings.is_https() && !settings.listen.ip().is_loopback(),
            "`url` is http:// but `listen` reaches beyond loopback",
            "listen on 127.0.0.1, or use https://",
        ),
        (
            settings.is_https() && !settings.tls && settings.trusted_proxies.is_empty(),
            "`tls` is false and `trusted_proxies` is empty, so all users share one rate limit",
            "list the proxy that ends TLS",
        ),
        (
            discovery.domain.as_ref().is_some_and(is_foreign)
                && (discovery.read_url.is_none() && discovery.write_url.is_none()),
            "[discovery] domain does not cover the host of `url`, so browsers refuse its cookie",
            "set `read_url` and `write_url` to a name within that domain",
        ),
        (
            settings.session.application_domain.as_ref().is_some_and(is_foreign),
            "[session] application_domain does not cover the host of `url`",
            "name a domain that the appliance shares with its applications",
        ),
        (
            console.is_some_and(|console| !console.listen.ip().is_loopback()),
            "the console listens beyond loopback",
            "see that only operators can reach it",
        ),
        (
            console.is_some_and(|console| is_short(&console.access_secret)),
            "the console's secret is short",
            "make one with `openssl rand -hex 32`",
        ),
        (
            settings.store.sessions.is_some() != settings.store.directory.is_some(),
            "only one of the two stores is shared",
            "set both [store] sessions and directory before running a second node",
        ),
    ];
    applicable(&place, warnings).collect()
}

/// Warns about partners' policies that are unsafe or have no effect.
pub fn about_policies(settings: &Settings, policies: &Policies) -> Vec<Fault> {
    let about_partner = |partner: PartnerId| {
        let (platform, operator) = match &partner {
            PartnerId::Platform(id) => (policies.platform(id), None),
            PartnerId::Operator(id) => (None, policies.operator(id)),
            PartnerId::Provider(_) | PartnerId::Distributor(_) => (None, None),
        };
        let mut resources = platform.into_iter().flat_map(|it| policies.resources_of(&it.id));
        let mut peers =
            policies.saml_peer(&partner).into_iter().chain(policies.further_sps(&partner));
        let provider = policies.providers().find(|it| it.partner() == partner);
        let warnings = [
            (
                settings.is_member() && provider.is_some_and(|it| it.kind != ProviderKind::Organism),
                "a member's sign-in page does not offer this kind of provider",
                "set kind = \"organism\", or remove `profile` from portique.toml",
            ),
            (
                peers.any(|peer| peer.allow_sha1),
                "SHA-1 signatures are allowed",
                "ask the partner to move to SHA-256, then remove `allow_sha1`",
            ),
            (
                policies.terms(&partner)?.require_mtls && settings.backchannel.is_none(),
                "`require_mtls` is set but there is no back channel",
                "add [backchannel] to portique.toml",
            ),
            (
                platform.is_some() && !resources.any(|resource| resource.attributes_approved),
                "this platform has no approved resource, so nobody can sign on to it",
                "give it a [[resource]] with attributes_approved = true",
            ),
            (
                platform.is_some_and(|platform| {
                    matches!(&platform.protocol, PlatformProtocol::Oidc(it) if is_short(&it.client_secret))
                }),
                "this platform's `client_secret` is short",
                "make one with `openssl rand -hex 32`",
            ),
            (
                platform.is_some_and(|it| it.logout_url.is_some()) && policies.saml_peer(&partner).is_some(),
                "`logout_url` has no effect on a SAML platform",
                "remove it: logouts go to the SOAP endpoint in the platform's metadata",
            ),
            (
                operator.is_some_and(|it| it.is_service && it.services.is_empty()),
                "this operator has no service, so it can only use discovery",
                "give it an [[operator.service]]",
            ),
            (
                operator.is_some_and(|it| !it.is_service && it.name_id != NameIdPolicy::Transient),
                "`name_id` and `federation_key` describe our own VIs, and this operator gets none",
                "use `require_name_id` for the VIs that it sends",
            ),
        ];
        Some(applicable(policies.place_of(&partner)?, warnings))
    };
    let about_partners = policies.partners().filter_map(about_partner).flatten();
    about_partners.chain(about_applications(policies)).collect()
}

/// Warns about applications that trust more operators than was probably meant, or fewer.
fn about_applications(policies: &Policies) -> Vec<Fault> {
    let operators = policies.operators().filter(|operator| operator.is_authentication);
    let operators = Vec::from_iter(operators.map(|operator| &operator.peer.entity_id));
    let about_application = |application: &Application| {
        let mut accepted = application.accept.iter().flat_map(|accept| accept.keys());
        let warnings = [
            (
                application.accept.is_none() && operators.len() > 1,
                "any of several authentication operators may grant any right in this application",
                "list each operator and its rights in `accept`",
            ),
            (
                accepted.any(|entity_id| !operators.contains(&entity_id)),
                "`accept` names an entity id that is no other member's authentication operator",
                "copy it from `portique partner list`; our own people need no entry",
            ),
        ];
        Some(applicable(policies.place_of_application(&application.audience)?, warnings))
    };
    policies.applications().filter_map(about_application).flatten().collect()
}

/// Keeps the warnings whose condition is true, and attaches them to a place in a file.
fn applicable<const N: usize>(
    place: &Place,
    warnings: [(bool, &'static str, &'static str); N],
) -> impl Iterator<Item = Fault> {
    let applicable = warnings.into_iter().filter(|(holds, ..)| *holds);
    applicable.map(|(_, problem, hint)| place.fault(problem, hint))
}

fn expiry(end: Time, now: Time) -> Option<String> {
    let verb = if end <= now { "expired" } else { "expires" };
    (end - now < EXPIRY_NOTICE).then(|| format!("{verb} on {}", end.date_naive()))
}

fn is_short(secret: &Secret) -> bool {
    secret.reveal().chars().count() < MIN_SECRET_CHARS
}
