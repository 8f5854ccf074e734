//! `portique partner probe`: tests partners as they are now, and says what to ask them to mend.
//!
//! It sends one plain GET to each registered URL, and leaves the cache alone.

use std::{collections::HashSet, fmt};

use chrono::DateTime;
use futures_util::{StreamExt, future::join_all, stream};
use http::{Method, StatusCode, header::DATE};
use serde::Serialize;
use url::Url;

use crate::{
    cli::check::{Doubt, certificate_doubts, metadata_doubts},
    config::{Policies, Settings},
    metadata::{Content, Fetched, Http, HttpError, Problem, SamlPartner, Source, without_query},
    model::{Clock, MetadataSource, PartnerId, PlatformProtocol, Time},
    protocol::saml::Binding,
};

const CONCURRENT_PARTNERS: usize = 8;
const MAX_ENDPOINTS: usize = 20;

#[derive(Serialize)]
pub struct Report(Vec<Probed>);

#[derive(Serialize)]
struct Probed {
    partner: String,
    findings: Vec<Finding>,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    detail: String,
    /// What to ask of the partner.
    mend: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Failed,
}

pub async fn probe(
    partners: &[PartnerId],
    settings: &Settings,
    policies: &Policies,
    http: &Http,
    clock: &Clock,
) -> Report {
    let probes = Vec::from_iter(partners.iter().map(|partner| {
        let (findings, endpoints) = Default::default();
        Probe { partner, settings, policies, http, clock, findings, endpoints }.run()
    }));
    Report(stream::iter(probes).buffered(CONCURRENT_PARTNERS).collect().await)
}

impl Report {
    pub fn has_failed(&self) -> bool {
        self.0.iter().flat_map(|it| &it.findings).any(|finding| finding.verdict == Verdict::Failed)
    }
}

struct Probe<'a> {
    partner: &'a PartnerId,
    settings: &'a Settings,
    policies: &'a Policies,
    http: &'a Http,
    clock: &'a Clock,
    findings: Vec<Finding>,
    /// Those still to try, with what each is for.
    endpoints: Vec<(&'static str, Url)>,
}

impl Probe<'_> {
    async fn run(mut self) -> Probed {
        if let Some(source) = Source::of(self.policies, self.partner) {
            self.metadata(&source).await;
        }
        self.policy_endpoints();
        let mut endpoints = std::mem::take(&mut self.endpoints);
        let mut seen = HashSet::new();
        endpoints.retain(|(_, url)| seen.insert(url.clone()));
        if endpoints.len() > MAX_ENDPOINTS {
            let detail = format!("only {MAX_ENDPOINTS} of {} are tried", endpoints.len());
            self.note("endpoint", Verdict::Warning, detail, None);
            endpoints.truncate(MAX_ENDPOINTS);
        }
        let answers = join_all(endpoints.iter().map(|(_, url)| self.call(url))).await;
        let mut origins = HashSet::new();
        for ((purpose, url), (answer, at)) in endpoints.iter().zip(answers) {
            if let Ok(answer) = &answer
                && origins.insert(url.origin())
            {
                self.server(url, answer, at);
            }
            self.endpoint(purpose, url, answer);
        }
        Probed { partner: self.partner.to_string(), findings: self.findings }
    }

    async fn metadata(&mut self, source: &Source<'_>) {
        let content = source.fetch(self.http, self.settings.metadata.timeout, self.clock.now());
        let content = match content.await {
            Ok(content) => content,
            Err(problem) => {
                let mend = match &problem {
                    Problem::Http(error) => mend_for(error),
                    Problem::Status(status) if status.is_redirection() => {
                        "give the final URL, since redirects to another host are not followed"
                    }
                    Problem::Status(_) => "serve the metadata at this URL, with no login",
                    Problem::File(_) => "send the file again",
                    Problem::Invalid { .. } => "correct the metadata, or confirm the ids in it",
                };
                let detail = format!("{source}: {problem}");
                return self.note("metadata", Verdict::Failed, detail, Some(mend));
            }
        };
        self.note("metadata", Verdict::Ok, format!("{source} is valid"), None);
        if let MetadataSource::Url(url) = source.location() {
            self.endpoints.push(("metadata", url));
        }
        match content {
            Content::Saml(partner) => self.saml(&partner),
            Content::Oidc(provider) => {
                let it = provider.configuration.clone();
                self.endpoints.push(("authorization", it.authorization_endpoint));
                self.endpoints.push(("token", it.token_endpoint));
                self.endpoints.extend(it.userinfo_endpoint.map(|url| ("userinfo", url)));
                self.endpoints.extend(it.end_session_endpoint.map(|url| ("logout", url)));
            }
        }
    }

    fn saml(&mut self, partner: &SamlPartner) {
        let (idp, sp) = (partner.entity.idp.as_ref(), partner.entity.sp.as_ref());
        let is_platform = matches!(self.partner, PartnerId::Platform(_));
        let must_sign = !is_platform || sp.is_some_and(|sp| sp.authn_requests_signed);
        if must_sign && partner.trust().certificates.is_empty() {
            let detail = partner.distrust().unwrap_or("there is no signing certificate".into());
            let mend = "publish a signing certificate that meets the convention";
            self.note("certificates", Verdict::Failed, detail, Some(mend));
        } else {
            let fine = format!("{} published, current and strong", partner.certificates().len());
            self.doubts("certificates", metadata_doubts(partner, self.clock.now()), fine);
        }

        let slo =
            Vec::from_iter(idp.map(|it| &it.slo).into_iter().chain(sp.map(|it| &it.slo)).flatten());
        if sp.is_some() && !slo.iter().any(|it| !is_platform || it.binding == Binding::Soap) {
            let mend = match is_platform {
                true => "publish a SingleLogoutService for SOAP",
                false => "publish a SingleLogoutService for HTTP-Redirect",
            };
            self.note(
                "logout",
                Verdict::Warning,
                "it cannot be told of a logout".into(),
                Some(mend),
            );
        }
        let sso = idp.iter().flat_map(|idp| &idp.sso).map(|it| ("sign-on", &it.location));
        let acs = sp.iter().flat_map(|sp| &sp.acs).map(|it| ("assertion consumer", &it.location));
        let all = sso.chain(acs).chain(slo.iter().map(|it| ("logout", &it.location)));
        self.endpoints.extend(all.filter_map(|(purpose, url)| Some((purpose, url.parse().ok()?))));
    }

    fn policy_endpoints(&mut self) {
        let PartnerId::Platform(id) = self.partner else { return };
        let Some(platform) = self.policies.platform(id) else { return };
        if let PlatformProtocol::Oidc(client) = &platform.protocol {
            self.endpoints.extend(client.redirect_uris.iter().map(|url| ("redirect", url.clone())));
        }
        match (&platform.protocol, &platform.logout_url) {
            (PlatformProtocol::Saml { .. }, _) => {}
            (_, Some(url)) => self.endpoints.push(("logout", url.clone())),
            (_, None) => {
                let mend = "give a URL for logout notices, to set as `logout_url`";
                self.note("logout", Verdict::Warning, "it has no logout URL".into(), Some(mend));
            }
        }
        // One resource stands for all those of its host.
        let mut origins = HashSet::new();
        let resources = self.policies.resources_of(id).filter(|it| origins.insert(it.url.origin()));
        self.endpoints.extend(resources.map(|resource| ("resource", resource.url.clone())));
    }

    async fn call(&self, url: &Url) -> (Result<Fetched, HttpError>, Time) {
        let request = self.http.request(Method::GET, url).timeout(self.settings.metadata.timeout);
        (self.http.send(request).await, self.clock.now())
    }

    /// An endpoint that gets no message has every right to answer with an error.
    fn endpoint(&mut self, purpose: &str, url: &Url, answer: Result<Fetched, HttpError>) {
        use StatusCode as Code;
        let (verdict, result, mend) = match answer.map(|answer| answer.status) {
            Ok(
                status @ (Code::BAD_GATEWAY | Code::SERVICE_UNAVAILABLE | Code::GATEWAY_TIMEOUT),
            ) => (Verdict::Failed, format!("answers {status}"), Some("bring the service back up")),
            Ok(status @ (Code::NOT_FOUND | Code::GONE)) => {
                let mend = "confirm this URL, unless it takes POST alone";
                (Verdict::Warning, format!("answers {status}"), Some(mend))
            }
            Ok(status) => (Verdict::Ok, format!("answers {status}"), None),
            Err(HttpError::TooLarge(_)) => (Verdict::Ok, "answers".into(), None),
            Err(error) => (Verdict::Failed, error.to_string(), Some(mend_for(&error))),
        };
        self.note(
            "endpoint",
            verdict,
            format!("{purpose}, {}: {result}", without_query(url)),
            mend,
        );
    }

    fn server(&mut self, url: &Url, answer: &Fetched, at: Time) {
        let origin = url.origin().ascii_serialization();
        if let Some(certificate) = answer.server_certificate() {
            let fine =
                format!("{origin} is trusted until {}", certificate.not_after().date_naive());
            self.doubts("tls", certificate_doubts(&certificate, at), fine);
        }
        let header = |name: &str| answer.headers.get(name)?.to_str().ok();
        let date = header(DATE.as_str()).and_then(|date| DateTime::parse_from_rfc2822(date).ok());
        let Some(date) = date else {
            let detail = format!("{origin} sends no Date, so its clock is unknown");
            return self.note("clock", Verdict::Warning, detail, None);
        };
        // A cache in front repeats the date of the answer that it kept.
        let age = header("age").and_then(|age| age.parse::<u32>().ok()).unwrap_or(0);
        let offset = date.timestamp() + i64::from(age) - at.timestamp();
        let direction = if offset < 0 { "behind" } else { "ahead of" };
        let detail = format!("{origin} is {} s {direction} us", offset.abs());
        // `Date` is only good to the second.
        let allowed = self.settings.lifetimes.clock_skew.as_secs();
        let verdict = match offset.unsigned_abs().saturating_sub(1) {
            offset if offset > allowed => Verdict::Failed,
            offset if offset > allowed / 2 => Verdict::Warning,
            _ => return self.note("clock", Verdict::Ok, detail, None),
        };
        self.note("clock", verdict, detail, Some("set the clock by NTP, if ours is right"));
    }

    fn doubts(&mut self, check: &'static str, doubts: Vec<Doubt>, otherwise: String) {
        if doubts.is_empty() {
            self.note(check, Verdict::Ok, otherwise, None);
        }
        for Doubt { problem, mend } in doubts {
            self.note(check, Verdict::Warning, problem, Some(mend));
        }
    }

    fn note(
        &mut self,
        check: &'static str,
        verdict: Verdict,
        detail: String,
        mend: Option<&'static str>,
    ) {
        self.findings.push(Finding { check, verdict, detail, mend });
    }
}

fn mend_for(error: &HttpError) -> &'static str {
    match error {
        HttpError::Tls(_) => {
            "serve TLS 1.2 or 1.3 with a current certificate for this host and its whole chain, \
             or send a private authority's certificate"
        }
        HttpError::TooLarge(_) => "publish this entity on its own",
        HttpError::Unprotected => "move to https://",
        HttpError::Timeout | HttpError::Unreachable(_) => {
            "check that the server is up, and open to this appliance's address"
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            writeln!(f, "There is no partner to probe.")?;
        }
        for Probed { partner, findings } in &self.0 {
            writeln!(f, "{partner}")?;
            for Finding { check, verdict, detail, mend } in findings {
                let verdict = match verdict {
                    Verdict::Ok => "ok",
                    Verdict::Warning => "warning",
                    Verdict::Failed => "FAILED",
                };
                writeln!(f, "  {verdict:8}{check:14}{detail}")?;
                mend.iter().try_for_each(|mend| writeln!(f, "{:24}Ask them to {mend}.", ""))?;
            }
        }
        Ok(())
    }
}
