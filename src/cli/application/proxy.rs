//! Writes the settings with which nginx and Caddy protect one application.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use anyhow::{Context, Result};
use serde::Serialize;
use url::Url;

use crate::{
    cli::policy_file::slug,
    config::{Settings, values},
    model::is_loopback,
    pki::{self, Endpoint, Issuer, Keys},
};

/// Where Debian and Alpine keep the public authorities. nginx has no default.
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

/// The settings of each proxy.
#[derive(Debug, Serialize)]
pub struct ProxySettings {
    /// The name under which the proxy's own settings give the application's address.
    pub upstream: String,
    pub nginx: String,
    pub caddy: String,
}

/// How a proxy reaches `/auth`.
pub struct AuthAddress {
    origin: String,
    /// The name in our certificate, if the proxy must speak TLS.
    tls_name: Option<String>,
    /// Our authority's file, if the public listener still has a certificate from it.
    authority: Option<PathBuf>,
}

impl AuthAddress {
    pub fn of(settings: &Settings) -> Result<Self> {
        let (certs, url) = (settings.certs_dir(), &settings.url);
        let own = Keys::load(&certs)?.own_certificates();
        let public = own.iter().find(|it| it.file == Endpoint::Public.certificate_file());
        let issued = Issuer::list(&certs)?;
        let is_ours =
            issued.iter().any(|it| Some(&it.certificate) == public.map(|it| &it.certificate));
        let authority = (settings.tls && is_ours).then(|| certs.join(pki::AUTHORITY_FILE));
        if !is_loopback(url) {
            let tls_name = url.host_str().map(String::from);
            return Ok(Self { origin: settings.address(""), tls_name, authority });
        }
        // Proxies do not resolve names under .localhost, and nginx compares no IP address with a
        // certificate.
        let listen = match settings.listen {
            any if any.ip().is_unspecified() => SocketAddr::from((Ipv4Addr::LOCALHOST, any.port())),
            listen => listen,
        };
        let origin = format!("{}://{listen}", if settings.tls { "https" } else { "http" });
        let tls_name = settings.tls.then(|| url.domain().unwrap_or("localhost").to_owned());
        Ok(Self { origin, tls_name, authority })
    }

    /// The settings for the application at this URL.
    pub fn settings_for(&self, application: &Url) -> Result<ProxySettings> {
        // A URL's host may hold characters that have a meaning in a proxy's settings.
        let host = values::host(application.host_str().unwrap_or_default());
        let host = host.context("the application's host is refused")?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-_.~".contains(c);
        // For any other path the proxy asks about the whole site, and `/auth` tells them apart.
        let path = Some(application.path().trim_end_matches('/'));
        let path = path.filter(|it| !it.is_empty() && it.chars().all(is_plain)).unwrap_or("/");
        let upstream = slug(&format!("{host}{path}"));
        let fill = |template: &str, tls: String| {
            template
                .replace("__NAME__", &upstream)
                .replace("__ORIGIN__", &application.origin().ascii_serialization())
                .replace("__APPLIANCE__", &self.origin)
                .replace("__PATH__", path)
                .replace("__TLS__\n", &tls)
        };
        let nginx = fill(include_str!("nginx.conf"), self.nginx_tls());
        let caddy = fill(include_str!("Caddyfile"), self.caddy_tls());
        Ok(ProxySettings { upstream, nginx, caddy })
    }

    fn nginx_tls(&self) -> String {
        let Some(name) = &self.tls_name else { return String::new() };
        let authorities = self.quoted_authority().unwrap_or(SYSTEM_AUTHORITIES.into());
        format!(
            "    proxy_ssl_server_name on;\n    proxy_ssl_name {name};\n    proxy_ssl_verify on;\n    \
             proxy_ssl_verify_depth 3;\n    proxy_ssl_trusted_certificate {authorities};\n"
        )
    }

    fn caddy_tls(&self) -> String {
        let Some(name) = &self.tls_name else { return String::new() };
        let trust =
            self.quoted_authority().map(|file| format!("\t\t\ttls_trusted_ca_certs {file}\n"));
        let trust = trust.unwrap_or_default();
        format!("\t\ttransport http {{\n\t\t\ttls_server_name {name}\n{trust}\t\t}}\n")
    }

    fn quoted_authority(&self) -> Option<String> {
        Some(format!("\"{}\"", self.authority.as_ref()?.to_string_lossy().replace('"', "\\\"")))
    }
}
