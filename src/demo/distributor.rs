//! The invented distributor that a visitor plays: its certificate, and settings for its clients.

use std::{fs, path::Path};

use anyhow::Result;
use chrono::Datelike;

use super::{catalog::DISTRIBUTOR, urls::Urls};
use crate::{
    model::{PartnerId, Time},
    pki::{self, Certificate, Issuer, Profile},
};

const CERTIFICATE: &str = "distributor.crt";
const KEY: &str = "distributor.key";
const DAYS: u32 = 825;

/// The files that the front page offers: each name, with its path in the demo's folder.
pub const DOWNLOADS: [(&str, &str); 3] =
    [(CERTIFICATE, CERTIFICATE), (KEY, KEY), ("authority.crt", "certs/authority.crt")];

/// Issues the distributor's certificate, unless the folder has one that has not expired.
pub fn issue_certificate(dir: &Path, now: Time) -> Result<()> {
    let held = fs::read(dir.join(CERTIFICATE)).ok().and_then(|it| Certificate::from_pem(it).ok());
    if held.is_some_and(|held| held.not_after() > now) && dir.join(KEY).exists() {
        return Ok(());
    }
    let id = PartnerId::Distributor(DISTRIBUTOR.into()).to_string();
    let (certificate, key) =
        Issuer::open(&dir.join("certs"))?.issue(&id, &Profile::Client, DAYS, now)?;
    pki::write_private(&dir.join(KEY), key.as_bytes())?;
    Ok(pki::write_private(&dir.join(CERTIFICATE), certificate.pem().as_bytes())?)
}

/// A command that subscribes a school to the visitor's resource, from today until next year.
pub fn curl_command(urls: &Urls, now: Time) -> String {
    let years = format!("{}-{}", now.year(), now.year() + 1);
    (urls.fill(include_str!("files/subscribe.txt")))
        .replace("{today}", &now.date_naive().to_string())
        .replace("{years}", &years)
}

/// The lines that point django-gar at the demo.
pub fn django_settings(urls: &Urls, dir: &str) -> String {
    let quoted = |file: &str| serde_json::Value::from(format!("{dir}/{file}")).to_string();
    (urls.fill(include_str!("files/django-settings.txt")))
        .replace("{certificate}", &quoted(CERTIFICATE))
        .replace("{key}", &quoted(KEY))
        .replace("{authority}", &quoted("certs/authority.crt"))
}
