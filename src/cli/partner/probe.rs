//! `portique partner probe`: tests partners over the network, and says what they must correct.
//!
//! It sends one plain GET to each registered URL, and does not change the metadata cache.

mod mutual_tls;

use std::{collections::HashSet, fmt, sync::Arc};

use chrono::DateTime;
use futures_util::{StreamExt, future::join_all, stream};
use http::{Method, StatusCode, header::DATE};
use serde::Serialize;
use url::Url;

use crate::{
    cli::check::{
        KeyNeeds, Warning, certificate_warnings, document_warnings, metadata_warnings,
        signer_warnings,
    },
    config::{Policies, Settings},
    metadata::{
        Content, Fetched, Http, HttpError, MetadataSigners, OidcProvider, Owner, Problem,
        SamlPartner, Source, without_query,
    },
    model::{Clock, MetadataSource, PartnerId, PlatformProtocol, ProviderProtocol, Time},
    pki::{Keys, Revoked},
    protocol::saml::Binding,
};

const CONCURRENT_PARTNERS: usize = 8;
const MAX_ENDPOINTS: usize = 20;
/// The two kinds of endpoint to which the appliance itself sends a POST.
const LOGOUT_NOTICE: &str = "back-channel logout";
const TOKEN: &str = "token";

/// The report of `partner probe`, with the findings for each partner.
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
    /// What the administrator should ask the partner to do.
    #[serde(rename = "mend")]
    hint: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Failed,
}

/// Tests these partners, several at a time.
pub async fn probe(
    partners: &[PartnerId],
    settings: &Settings,
    policies: &Policies,
    keys: &Keys,
    clock: &Clock,
) -> anyhow::Result<Report> {
    let (http, revoked) = (&Http::for_partners(keys, policies)?, keys.revoked());
    let owners = Vec::from_iter(partners.iter().flat_map(|it| Owner::all_of(policies, it)));
    let probes = Vec::from_iter(owners.iter().map(|owner| {
        let (partner, (findings, endpoints)) = (&owner.partner, Default::default());
        Probe { partner, owner, settings, policies, http, revoked, clock, findings, endpoints }
            .run()
    }));
    Ok(Report(stream::iter(probes).buffered(CONCURRENT_PARTNERS).collect().await))
}

impl Report {
    /// Tells whether any check failed. Warnings do not count.
    pub fn has_failed(&self) -> bool {
        self.0.iter().flat_map(|it| &it.findings).any(|finding| finding.verdict == Verdict::Failed)
    }
}

struct Probe<'a> {
    partner: &'a PartnerId,
    /// The partner itself, or the further SP that is tested.
    owner: &'a Owner,
    settings: &'a Settings,
    policies: &'a Policies,
    http: &'a Http,
    revoked: &'a Arc<Revoked>,
    clock: &'a Clock,
    findings: Vec<Finding>,
    /// The endpoints that remain to be tested, each with its purpose.
    endpoints: Vec<(&'static str, Url)>,
}

impl Probe<'_> {
    async fn run(mut self) -> Probed {
        if let Some(source) = Source::of_owner(self.policies, self.owner) {
            self.metadata(&source).await;
        }
        if self.owner.sp.is_none() {
            self.policy_endpoints();
        }
        let mut endpoints = std::mem::take(&mut self.endpoints);
        let mut seen = HashSet::new();
        endpoints.retain(|(purpose, url)| seen.insert((url.clone(), takes_post(purpose))));
        if endpoints.len() > MAX_ENDPOINTS {
            let detail = format!("only {MAX_ENDPOINTS} of {} are tried", endpoints.len());
            self.note("endpoint", Verdict::Warning, detail, None);
            endpoints.truncate(MAX_ENDPOINTS);
        }
        let answers =
            join_all(endpoints.iter().map(|(purpose, url)| self.call(purpose, url))).await;
        let mut origins = HashSet::new();
        for ((purpose, url), (answer, at)) in endpoints.iter().zip(answers) {
            if let Ok(answer) = &answer
                && origins.insert(url.origin())
            {
                self.server(url, answer, at);
            }
            self.endpoint(purpose, url, answer);
        }
        Probed { partner: self.owner.to_string(), findings: self.findings }
    }

    async fn metadata(&mut self, source: &Source<'_>) {
        let timeout = self.settings.metadata.timeout;
        let content = source.fetch(self.http, timeout, self.revoked, self.clock.now());
        let content = match content.await {
            Ok(content) => content,
            Err(problem) => {
                let hint = match &problem {
                    Problem::Http(error) => hint_for(error),
                    Problem::Status(status) if status.is_redirection() => {
                        "give the final URL, since redirects to another host are not followed"
                    }
                    Problem::Status(_) => "serve the metadata at this URL, with no login",
                    Problem::File(_) => "send the file again",
                    Problem::Invalid { .. } => "correct the metadata, or confirm the ids in it",
                };
                let detail = format!("{source}: {problem}");
                return self.note("metadata", Verdict::Failed, detail, Some(hint));
            }
        };
        self.note("metadata", Verdict::Ok, format!("{source} is valid"), None);
        for Warning { problem, hint } in document_warnings(content.warnings()) {
            self.note("metadata", Verdict::Warning, problem, Some(hint));
        }
        if let MetadataSource::Url(url) = source.location() {
            self.endpoints.push(("metadata", url));
        }
        match content {
            Content::Saml(partner) => {
                self.saml(&partner);
                self.mutual_tls(&partner).await;
            }
            Content::Oidc(provider) => {
                self.oidc_keys(&provider);
                self.oidc_policy(&provider);
                let it = provider.configuration.clone();
                self.endpoints.push(("authorization", it.authorization_endpoint));
                self.endpoints.push((TOKEN, it.token_endpoint));
                self.endpoints.extend(it.userinfo_endpoint.map(|url| ("userinfo", url)));
                self.endpoints.extend(it.end_session_endpoint.map(|url| ("logout", url)));
            }
        }
    }

    fn oidc_keys(&mut self, provider: &OidcProvider) {
        let hint = Some("publish a new key, and remove the revoked one");
        if let Some(cause) = provider.distrust() {
            self.note("keys", Verdict::Failed, cause, hint);
        } else if provider.revoked_keys > 0 {
            let detail = format!("{} revoked by our authority, and ignored", provider.revoked_keys);
            self.note("keys", Verdict::Warning, detail, hint);
        }
    }

    fn oidc_policy(&mut self, provider: &OidcProvider) {
        if let Some(skipped) = provider.keys.skipped() {
            self.note("keys", Verdict::Ok, format!("not used: {skipped}"), None);
        }
        let PartnerId::Provider(id) = self.partner else { return };
        let protocol = self.policies.provider(id).map(|it| &it.protocol);
        let Some(ProviderProtocol::Oidc(client)) = protocol else { return };
        for conflict in provider.conflicts_with(client) {
            let hint = "confirm how our client is registered, so that the policy can say the same";
            self.note("policy", Verdict::Failed, conflict, Some(hint));
        }
    }

    fn saml(&mut self, partner: &SamlPartner) {
        let (idp, sp) = (partner.entity.idp.as_ref(), partner.entity.sp.as_ref());
        let is_platform = matches!(self.partner, PartnerId::Platform(_));
        let must_sign = !is_platform || sp.is_some_and(|sp| sp.authn_requests_signed);
        let needs = KeyNeeds::of(self.policies, self.partner);
        if partner.distrust().is_some() || (must_sign && partner.trust().certificates.is_empty()) {
            let detail = partner.distrust().unwrap_or("there is no signing certificate".into());
            let hint = "publish certificates that meet the convention and are not revoked";
            self.note("certificates", Verdict::Failed, detail, Some(hint));
        } else if let faults @ [_, ..] = &needs.faults(partner)[..] {
            for Warning { problem, hint } in faults {
                self.note("certificates", Verdict::Failed, problem.clone(), Some(*hint));
            }
        } else {
            let fine = format!("{} published, current and strong", partner.certificates().len());
            let mut warnings = metadata_warnings(partner, self.clock.now());
            warnings.extend(needs.cipher_warning(partner));
            let peer = self.owner.saml_peer(self.policies);
            if let Some(file) = peer.and_then(|peer| peer.metadata_certificate.as_ref()) {
                let signers = MetadataSigners::load(file, self.revoked).unwrap_or_default();
                warnings.extend(signer_warnings(&signers));
            }
            self.note_warnings("certificates", warnings, fine);
        }

        let slo =
            Vec::from_iter(idp.map(|it| &it.slo).into_iter().chain(sp.map(|it| &it.slo)).flatten());
        if sp.is_some() && !slo.iter().any(|it| !is_platform || it.binding == Binding::Soap) {
            let hint = match is_platform {
                true => "publish a SingleLogoutService for SOAP",
                false => "publish a SingleLogoutService for HTTP-Redirect",
            };
            self.note(
                "logout",
                Verdict::Warning,
                "it cannot be told of a logout".into(),
                Some(hint),
            );
        }
        let sso = idp.iter().flat_map(|idp| &idp.sso).map(|it| ("sign-on", &it.location));
        let acs = sp.iter().flat_map(|sp| &sp.acs).map(|it| ("assertion consumer", &it.location));
        let slo = slo.iter().map(|it| match it.binding {
            Binding::Soap => (LOGOUT_NOTICE, &it.location),
            _ => ("logout", &it.location),
        });
        let all = sso.chain(acs).chain(slo);
        self.endpoints.extend(all.filter_map(|(purpose, url)| Some((purpose, url.parse().ok()?))));
    }

    fn policy_endpoints(&mut self) {
        if let Some(server) = self.policies.cas_upstream(self.partner) {
            self.endpoints.push(("sign-on", server.endpoint("login")));
            self.endpoints.push(("validation", server.endpoint("p3/serviceValidate")));
            self.endpoints.push(("logout", server.endpoint("logout")));
        }
        let PartnerId::Platform(id) = self.partner else { return };
        let Some(platform) = self.policies.platform(id) else { return };
        if let PlatformProtocol::Oidc(client) = &platform.protocol {
            self.endpoints.extend(client.redirect_uris.iter().map(|url| ("redirect", url.clone())));
        }
        match (&platform.protocol, &platform.logout_url) {
            (PlatformProtocol::Saml { .. }, _) => {}
            (_, Some(url)) => self.endpoints.push((LOGOUT_NOTICE, url.clone())),
            (_, None) => {
                let hint = "give a URL for logout notices, to set as `logout_url`";
                self.note("logout", Verdict::Warning, "it has no logout URL".into(), Some(hint));
            }
        }
        // Test only one resource for each origin.
        let mut origins = HashSet::new();
        let resources = self.policies.resources_of(id).filter(|it| origins.insert(it.url.origin()));
        self.endpoints.extend(resources.map(|resource| ("resource", resource.url.clone())));
    }

    async fn call(&self, purpose: &str, url: &Url) -> (Result<Fetched, HttpError>, Time) {
        let request = match takes_post(purpose) {
            true => self.http.get_as_post(url),
            false => self.http.request(Method::GET, url),
        };
        let request = request.timeout(self.settings.metadata.timeout);
        (self.http.send(request).await, self.clock.now())
    }

    /// Judges an endpoint's answer. Most error statuses are accepted, because our GET carries no
    /// protocol message.
    fn endpoint(&mut self, purpose: &str, url: &Url, answer: Result<Fetched, HttpError>) {
        use StatusCode as Code;
        let mut place = without_query(url);
        if let Ok(answer) = &answer
            && takes_post(purpose)
        {
            if answer.url != *url {
                place = format!("{place}, redirected to {}", without_query(&answer.url));
            }
            if let Some(target) = answer.redirect() {
                return self.unfollowed_redirect(
                    &format!("{purpose}, {place}"),
                    answer.status,
                    &target,
                );
            }
        }
        let (verdict, result, hint) = match answer.map(|answer| answer.status) {
            Ok(
                status @ (Code::BAD_GATEWAY | Code::SERVICE_UNAVAILABLE | Code::GATEWAY_TIMEOUT),
            ) => (Verdict::Failed, format!("answers {status}"), Some("bring the service back up")),
            Ok(status @ (Code::NOT_FOUND | Code::GONE)) => {
                let hint = "confirm this URL, unless it takes POST alone";
                (Verdict::Warning, format!("answers {status}"), Some(hint))
            }
            Ok(status) => (Verdict::Ok, format!("answers {status}"), None),
            Err(HttpError::TooLarge(_)) => (Verdict::Ok, "answers".into(), None),
            Err(error) => (Verdict::Failed, error.to_string(), Some(hint_for(&error))),
        };
        self.note("endpoint", verdict, format!("{purpose}, {place}: {result}"), hint);
    }

    /// Reports a redirect that a POST would not follow. It is only a warning, because the server
    /// may treat a real message differently from our GET.
    fn unfollowed_redirect(&mut self, endpoint: &str, status: StatusCode, target: &Url) {
        let detail = format!("{endpoint}: answers {status}, to {}", without_query(target));
        // A CAS client receives logout notices at its own pages, and redirects other requests to
        // us.
        if target.origin() == self.settings.url.origin() {
            return self.note("endpoint", Verdict::Ok, detail, None);
        }
        let hint = "give the final URL, since a POST follows only 307 and 308, within its origin";
        self.note("endpoint", Verdict::Warning, detail, Some(hint));
    }

    fn server(&mut self, url: &Url, answer: &Fetched, at: Time) {
        let origin = url.origin().ascii_serialization();
        if let Some(certificate) = answer.server_certificate() {
            let fine =
                format!("{origin} is trusted until {}", certificate.not_after().date_naive());
            self.note_warnings("tls", certificate_warnings(&certificate, at), fine);
        }
        let header = |name: &str| answer.headers.get(name)?.to_str().ok();
        let date = header(DATE.as_str()).and_then(|date| DateTime::parse_from_rfc2822(date).ok());
        let Some(date) = date else {
            let detail = format!("{origin} sends no Date, so its clock is unknown");
            return self.note("clock", Verdict::Warning, detail, None);
        };
        // An HTTP cache repeats the date of the stored response, so add its age.
        let age = header("age").and_then(|age| age.parse::<u32>().ok()).unwrap_or(0);
        let offset = date.timestamp() + i64::from(age) - at.timestamp();
        let direction = if offset < 0 { "behind" } else { "ahead of" };
        let detail = format!("{origin} is {} s {direction} us", offset.abs());
        // `Date` is precise only to the second.
        let allowed = self.settings.lifetimes.clock_skew.as_secs();
        let verdict = match offset.unsigned_abs().saturating_sub(1) {
            offset if offset > allowed => Verdict::Failed,
            offset if offset > allowed / 2 => Verdict::Warning,
            _ => return self.note("clock", Verdict::Ok, detail, None),
        };
        self.note("clock", verdict, detail, Some("set the clock by NTP, if ours is right"));
    }

    fn note_warnings(&mut self, check: &'static str, warnings: Vec<Warning>, otherwise: String) {
        if warnings.is_empty() {
            self.note(check, Verdict::Ok, otherwise, None);
        }
        for Warning { problem, hint } in warnings {
            self.note(check, Verdict::Warning, problem, Some(hint));
        }
    }

    fn note(
        &mut self,
        check: &'static str,
        verdict: Verdict,
        detail: String,
        hint: Option<&'static str>,
    ) {
        self.findings.push(Finding { check, verdict, detail, hint });
    }
}

fn takes_post(purpose: &str) -> bool {
    [LOGOUT_NOTICE, TOKEN].contains(&purpose)
}

fn hint_for(error: &HttpError) -> &'static str {
    match error {
        HttpError::Tls(_) => {
            "serve TLS 1.2 or 1.3 with a current certificate for this host and its whole chain, \
             or send a private authority's certificate, to set as `tls_authority`"
        }
        HttpError::TooLarge(_) => "publish this entity on its own",
        HttpError::Damaged => "correct the server's compression, or turn it off",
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
            for Finding { check, verdict, detail, hint } in findings {
                let verdict = match verdict {
                    Verdict::Ok => "ok",
                    Verdict::Warning => "warning",
                    Verdict::Failed => "FAILED",
                };
                writeln!(f, "  {verdict:8}{check:14}{detail}")?;
                hint.iter().try_for_each(|hint| writeln!(f, "{:24}Ask them to {hint}.", ""))?;
            }
        }
        Ok(())
    }
}
