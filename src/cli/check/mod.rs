//! `portique check`: reports every fault that can be found without the network.

mod keys;
mod sharing;
#[cfg(test)]
mod tests;
mod warnings;

use std::{fmt, fs, path::Path, process::ExitCode, sync::Arc};

use serde::Serialize;

pub(super) use self::keys::KeyNeeds;
pub(super) use self::sharing::called_urls;
pub(super) use self::warnings::{
    Warning, certificate_warnings, document_warnings, metadata_warnings, signer_warnings,
};
use super::show::show;
use crate::{
    config::{self, Fault, Faults, Place, Policies, Settings},
    metadata::{self, MetadataSigners, Owner, Problem, Roles, SamlPartner, Source},
    model::{MetadataSource, SamlPeer, Terms, Time},
    pki::{self, Authority, Certificate, HostAuthority, Keys, Revoked},
    web::pages::Pages,
};

/// The arguments of `portique check`, which has none of its own.
#[derive(Debug, clap::Args)]
pub struct Args {}

#[derive(Debug, Serialize)]
struct Report {
    faults: Faults,
    warnings: Faults,
    partners: usize,
    resources: usize,
    /// Set for a member, whose summary counts these in place of resources.
    #[serde(skip)]
    applications: Option<usize>,
    /// Whether SAML metadata is validated against the OASIS schema.
    schema_validation: bool,
}

/// Checks the appliance's folder and prints the report. Faults make the command fail; warnings do
/// not.
pub fn run(_: Args, dir: &Path, json: bool, now: Time) -> anyhow::Result<ExitCode> {
    let report = check(dir, config::environment(), now);
    show(&report, json)?;
    Ok(if report.faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn check(dir: &Path, environment: impl IntoIterator<Item = (String, String)>, now: Time) -> Report {
    let (settings, faults) = Settings::load_leniently(dir, environment);
    let report = Report {
        faults,
        warnings: Faults::default(),
        partners: 0,
        resources: 0,
        applications: None,
        schema_validation: metadata::schema().is_some(),
    };
    let Some(settings) = settings.filter(|_| dir.join(config::SETTINGS_FILE).exists()) else {
        return report;
    };
    let (policies, policy_faults) = Policies::load_leniently(&settings);
    let mut inspection = Inspection {
        settings: &settings,
        now,
        revoked: Arc::default(),
        faults: Vec::new(),
        warnings: Vec::new(),
    };
    // A faulty setting is replaced by its default, and a warning about that would mislead.
    if report.faults.is_empty() {
        inspection.warnings.extend(warnings::about_settings(&settings));
        if policy_faults.is_empty() {
            inspection.warnings.extend(warnings::about_policies(&settings, &policies));
            inspection.warnings.extend(sharing::warnings(&settings, &policies));
        }
    }
    inspection.own_certificates();
    for partner in policies.partners() {
        let Some((terms, place)) = policies.terms(&partner).zip(policies.place_of(&partner)) else {
            continue;
        };
        inspection.tls(terms, place);
        for owner in Owner::all_of(&policies, &partner) {
            if let Some(Source::Saml(peer, roles)) = Source::of_owner(&policies, &owner) {
                inspection.saml_partner(&peer, roles, KeyNeeds::of(&policies, &partner), place);
            }
        }
    }
    let pages = Pages::load(&settings.dir, &settings.name, settings.profile, settings.time_zone);
    let loading = [report.faults, policy_faults, pages.err().unwrap_or_default()];
    Report {
        faults: loading.iter().flat_map(Faults::iter).cloned().chain(inspection.faults).collect(),
        warnings: inspection.warnings.into_iter().collect(),
        partners: policies.partners().count(),
        resources: policies.resources().count(),
        applications: settings.is_member().then(|| policies.applications().count()),
        ..report
    }
}

/// Checks the files that the settings and policies name, and collects the findings.
struct Inspection<'a> {
    settings: &'a Settings,
    now: Time,
    revoked: Arc<Revoked>,
    faults: Vec<Fault>,
    warnings: Vec<Fault>,
}

impl Inspection<'_> {
    fn own_certificates(&mut self) {
        let settings = self.settings;
        match Keys::load(&settings.certs_dir()) {
            Ok(keys) => {
                for pki::Warning { file, problem, hint } in keys.warnings(self.now) {
                    let place = Place::file(&settings.dir, &file);
                    self.warnings.push(place.fault(format!("it {problem}"), hint));
                }
                self.revoked = keys.revoked().clone();
                if let Err(error) = keys.client_tls(&[]) {
                    self.pki_fault(error);
                }
            }
            Err(error) => self.pki_fault(error),
        }
        let place = settings.place();
        self.certificate_file(&place, "[store] authority", settings.store.authority.as_deref());
        self.certificate_file(&place, "[mail] authority", settings.mail.authority.as_deref());
    }

    fn pki_fault(&mut self, error: pki::Error) {
        let (path, cause) = match error {
            pki::Error::File { path, cause } => (path, cause),
            other => (self.settings.certs_dir(), other.to_string()),
        };
        let place = Place::file(&self.settings.dir, &path);
        self.faults.push(place.fault(cause, "replace it, or restore it from a backup"));
    }

    fn tls(&mut self, terms: &Terms, policy: &Place) {
        if let Some(authority) = &terms.tls_authority
            && self.certificate_file(policy, "`tls_authority`", Some(&authority.file))
            && let Err(error) = HostAuthority::load(&authority.file, &authority.hosts)
        {
            self.faults
                .push(policy.fault(error.to_string(), "correct `tls_authority` or `tls_hosts`"));
        }
        for pin in terms.client_certificates.iter().filter(|it| self.revoked.has_fingerprint(it)) {
            let problem = format!("the pinned certificate {pin} is revoked by our authority");
            self.warnings.push(policy.fault(problem, "remove it from `client_certificates`"));
        }
    }

    /// Checks a `metadata_certificate` file. Returns false if none of its certificates may sign.
    fn metadata_signers(&mut self, file: &Path, policy: &Place) -> bool {
        let signers = MetadataSigners::load(file, &self.revoked).unwrap_or_default();
        let is_usable = !signers.accepted.is_empty();
        let findings = if is_usable { &mut self.warnings } else { &mut self.faults };
        findings.extend(signer_warnings(&signers).into_iter().map(|Warning { problem, hint }| {
            policy.fault(format!("`metadata_certificate`: {problem}"), hint)
        }));
        is_usable
    }

    fn saml_partner(&mut self, peer: &SamlPeer, roles: Roles, needs: KeyNeeds, policy: &Place) {
        let signer = peer.metadata_certificate.as_deref();
        let mut sound = self.certificate_file(policy, "`metadata_certificate`", signer);
        sound = sound && signer.is_none_or(|file| self.metadata_signers(file, policy));
        sound &= self.certificate_file(policy, "`authority`", peer.authority.as_deref());
        if let Some(authority) = peer.authority.as_deref().filter(|_| sound)
            && let Err(error) = Authority::load(authority, peer.revocation_list.as_deref())
        {
            self.faults.push(policy.fault(error.to_string(), "ask the authority for this file"));
            return;
        }
        let (MetadataSource::File(path), true) = (&peer.metadata, sound) else { return };

        let file = Place::file(&self.settings.dir, path);
        let about = |Warning { problem, hint }| policy.fault(format!("{file}: {problem}"), hint);
        let document = metadata::read_file(path);
        let read = |it: Vec<u8>| SamlPartner::read(&it, peer, roles, &self.revoked, self.now);
        match document.and_then(read) {
            Ok(partner) => {
                let hint = "ask the partner for a valid certificate, or renew `revocation_list`";
                self.faults
                    .extend(partner.distrust().map(|problem| about(Warning { problem, hint })));
                self.faults.extend(needs.faults(&partner).into_iter().map(about));
                self.warnings.extend(needs.cipher_warning(&partner).map(about));
                let faults = document_warnings(partner.entity.warnings.lines());
                let warnings = faults.into_iter().chain(metadata_warnings(&partner, self.now));
                self.warnings.extend(warnings.map(about));
            }
            Err(problem) => {
                let hint = match problem {
                    Problem::File(_) => "correct `metadata`, a path from the appliance's folder",
                    Problem::Invalid { field: "entityID", .. } => "correct `entity_id`",
                    _ => "ask the partner for its current metadata",
                };
                self.faults.push(about(Warning { problem: problem.to_string(), hint }));
            }
        }
    }

    /// Checks a file of certificates, if one is named. Returns false if it cannot be used.
    fn certificate_file(&mut self, place: &Place, key: &str, path: Option<&Path>) -> bool {
        let Some(path) = path else { return true };
        let file = Place::file(&self.settings.dir, path);
        let about =
            |Warning { problem, hint }| place.fault(format!("{key}, {file}: {problem}"), hint);
        let read = || anyhow::Ok(Certificate::all_from_pem(fs::read(path)?)?);
        match read() {
            Ok(certificates) => {
                let warnings =
                    certificates.iter().flat_map(|it| certificate_warnings(it, self.now));
                self.warnings.extend(warnings.map(about));
                true
            }
            Err(error) => {
                let hint = "name a PEM file, by its path from the appliance's folder";
                self.faults.push(about(Warning { problem: error.to_string(), hint }));
                false
            }
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.faults.iter().try_for_each(|fault| writeln!(f, "fault: {fault}"))?;
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))?;
        let validation = match self.schema_validation {
            true => "its structure, and against the OASIS schema",
            false => {
                "its structure only; install opensaml-schemas and xmltooling-schemas to add the schema"
            }
        };
        writeln!(f, "SAML metadata is checked for {validation}.")?;
        let counts = [
            (self.faults.iter().count(), "fault"),
            (self.warnings.iter().count(), "warning"),
            (self.partners, "partner"),
            self.applications.map_or((self.resources, "resource"), |count| (count, "application")),
        ];
        let [faults, warnings, partners, resources] =
            counts.map(|(n, noun)| format!("{n} {noun}{}", if n == 1 { "" } else { "s" }));
        writeln!(f, "{faults} and {warnings}, in {partners} and {resources}.")
    }
}
