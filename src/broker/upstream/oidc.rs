//! The authorization code flow toward ENTs and guichets (GAR §3.4.2, §3.4.3).

use std::sync::Arc;

use http::Method;
use serde::Deserialize;

use super::Vouched;
use crate::{
    broker::{
        Outcome, Step, Visit,
        attempt::Attempt,
        refusal::{Code, Refusal},
    },
    metadata::OidcProvider,
    model::{
        IdentityProvider, OidcUpstream, PartnerId, ProviderKind, ProviderProtocol, Upstream,
        UpstreamSubject,
    },
    protocol::{
        oidc::{Claims, Expected, OidcError, pkce},
        params::{self, Params},
    },
};

/// An OpenID provider, with its policy and its published documents.
pub(in crate::broker) struct Issuer<'a> {
    pub provider: &'a IdentityProvider,
    pub client: &'a OidcUpstream,
    pub published: Arc<OidcProvider>,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: Option<String>,
}

impl Visit {
    /// `path` is `/rp/callback`, or one provider's own below it.
    pub async fn oidc_callback(&self, params: &Params, path: &str) -> Outcome {
        let handle = params.get("state").unwrap_or_default();
        let attempt = self.pending::<Attempt>(Some(handle)).await?;
        self.check_browser(&attempt.browser)?;
        let issuer = self.issuer(&attempt.upstream).await?;
        self.conclude_attempt(handle).await?;
        if path != issuer.callback_path() {
            // RFC 9700 §4.4: this code is from another provider than the one that was asked.
            let refusal = issuer.fault(OidcError::Field("redirect_uri"));
            return self.not_authenticated(&attempt, refusal).await;
        }
        match self.redeem_upstream(&issuer, &attempt, params).await {
            Ok(vouched) => self.receive(vouched, attempt).await,
            Err(refusal) => self.not_authenticated(&attempt, refusal).await,
        }
    }

    pub(super) async fn ask_by_oidc(&self, handle: &str, attempt: &Attempt) -> Outcome {
        let issuer @ Issuer { client, published, .. } = &self.issuer(&attempt.upstream).await?;
        let (redirect_uri, challenge) =
            (self.address(&issuer.callback_path()), pkce::challenge(&attempt.verifier));
        let mut query = vec![
            ("response_type", "code"),
            ("client_id", &client.client_id),
            ("redirect_uri", &redirect_uri),
            ("scope", &client.scope),
            ("state", handle),
            ("nonce", &attempt.nonce),
        ];
        // GAR §2.1.2 asks no PKCE of an ENT, so it goes only to those that announce it.
        if published.configuration.supports_pkce {
            query.extend([("code_challenge", &*challenge), ("code_challenge_method", "S256")]);
        }
        if attempt.request.force {
            query.extend([("prompt", "login"), ("max_age", "0")]);
        }
        Ok(Step::Redirect(params::with_params(
            published.configuration.authorization_endpoint.as_str(),
            &query,
        )))
    }

    pub(in crate::broker) async fn issuer(
        &self,
        partner: &PartnerId,
    ) -> Result<Issuer<'_>, Refusal> {
        let Some(provider @ IdentityProvider { protocol: ProviderProtocol::Oidc(client), .. }) =
            self.provider(partner)
        else {
            return Err(Code::UnknownPartner.because(format_args!("{partner} has no OIDC policy")));
        };
        let published =
            self.broker.metadata.oidc(self.policies(), &self.snapshot.http, &provider.id).await?;
        Ok(Issuer { provider, client, published })
    }

    /// An unknown key may be a new one: the key set is fetched again, at a bounded rate.
    pub(in crate::broker) async fn verify_jwt(
        &self,
        issuer: &Issuer<'_>,
        token: &str,
    ) -> Result<Claims, Refusal> {
        let verified = match issuer.published.keys.verify(token) {
            Err(OidcError::UnknownKey) => {
                let (policies, http) = (self.policies(), &self.snapshot.http);
                let published = self
                    .broker
                    .metadata
                    .refetch_oidc_keys(policies, http, &issuer.provider.id)
                    .await?;
                published.keys.verify(token)
            }
            verified => verified,
        };
        verified.map_err(|error| issuer.fault(error))
    }

    pub(in crate::broker) fn expected_of<'a>(&self, issuer: &'a Issuer) -> Expected<'a> {
        let lifetimes = &self.settings().lifetimes;
        Expected {
            issuer: &issuer.published.configuration.issuer,
            client_id: &issuer.client.client_id,
            now: self.now,
            skew: lifetimes.clock_skew,
            max_age: lifetimes.assertion,
        }
    }

    async fn redeem_upstream(
        &self,
        issuer: &Issuer<'_>,
        attempt: &Attempt,
        params: &Params,
    ) -> Result<Vouched, Refusal> {
        // RFC 9207: one provider's code must never be sent to another.
        let published = &issuer.published.configuration;
        if params.get("iss").map_or(published.returns_iss, |iss| iss != published.issuer) {
            return Err(issuer.fault(OidcError::Field("iss")));
        }
        if let Some(error) = params.get("error") {
            return Err(Code::AuthenticationFailed
                .because(format_args!("{} answered {error:.40}", attempt.upstream)));
        }
        let code = params.get("code").ok_or_else(|| issuer.fault(OidcError::Field("code")))?;
        let Tokens { id_token, access_token } =
            self.fetch_tokens(issuer, code, &attempt.verifier).await?;
        let claims = self.verify_jwt(issuer, &id_token).await?;
        let mut token = claims
            .into_id_token(&self.expected_of(issuer), &attempt.nonce)
            .map_err(|e| issuer.fault(e))?;

        // Core §3.1.2.1: an answer to `max_age` says when. Without it nothing shows a new login.
        if attempt.request.force && token.auth_time.is_none() {
            return Err(issuer.fault(OidcError::Field("auth_time")));
        }

        // Other values than a URI mean something only to this provider.
        let acr = token.attributes.get("acr").and_then(|values| values.first());
        let method = acr.filter(|acr| url::Url::parse(acr).is_ok()).cloned();

        // Many providers keep their claims out of the ID token.
        let complete = match issuer.provider.kind {
            ProviderKind::Organism => {
                issuer.provider.claims.values().all(|name| token.attributes.contains_key(name))
            }
            _ => token.attributes.contains_key("GARPersonIdentifiant"),
        };
        let userinfo =
            issuer.published.configuration.userinfo_endpoint.as_ref().filter(|_| !complete);
        if let (Some(url), Some(access_token)) = (userinfo, access_token) {
            let request = self.snapshot.http.request(Method::GET, url).bearer_auth(access_token);
            token
                .complete(&self.call(issuer, "userinfo", request).await?)
                .map_err(|e| issuer.fault(e))?;
        }
        // It would be the bulk of a session, and serves only to log out at the provider.
        let id_token = if issuer.provider.propagate_logout { id_token } else { String::new() };
        Ok(Vouched {
            upstream: Upstream {
                partner: attempt.upstream.clone(),
                subject: UpstreamSubject::Oidc { sub: token.sub, sid: token.sid, id_token },
            },
            authenticated_at: token.auth_time.map_or(self.now, |time| time.min(self.now)),
            ends_at: None,
            method,
            attributes: token.attributes,
        })
    }

    async fn fetch_tokens(
        &self,
        issuer: &Issuer<'_>,
        code: &str,
        verifier: &str,
    ) -> Result<Tokens, Refusal> {
        let (configuration, client) = (&issuer.published.configuration, issuer.client);
        let redirect_uri = self.address(&issuer.callback_path());
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
        ];
        form.extend(configuration.supports_pkce.then_some(("code_verifier", verifier)));
        let mut request = self.snapshot.http.request(Method::POST, &configuration.token_endpoint);
        let (id, secret) = (client.client_id.as_str(), client.client_secret.reveal());
        if configuration.secret_in_form {
            form.extend([("client_id", id), ("client_secret", secret)]);
        } else {
            request = request.basic_auth(params::escape(id), Some(params::escape(secret)));
        }
        let body = self.call(issuer, "token", request.form(&form)).await?;
        serde_json::from_slice(&body).map_err(|_| issuer.fault(OidcError::Field("id_token")))
    }

    async fn call(
        &self,
        issuer: &Issuer<'_>,
        endpoint: &str,
        request: reqwest::RequestBuilder,
    ) -> Result<Vec<u8>, Refusal> {
        let whose = format!("{}'s {endpoint} endpoint", issuer.provider.partner());
        let answer = self.snapshot.http.send(request.header("accept", "application/json")).await;
        let answer = answer
            .map_err(|error| Code::PartnerUnavailable.because(format_args!("{whose}: {error}")))?;
        if answer.status.is_success() {
            return Ok(answer.body);
        }
        let code = if answer.status.is_client_error() {
            Code::AuthenticationFailed
        } else {
            Code::PartnerUnavailable
        };
        Err(code.because(format_args!("{whose} answered {}", answer.status)))
    }
}

impl Issuer<'_> {
    fn callback_path(&self) -> String {
        if self.client.own_callback {
            format!("/rp/callback/{}", params::escape(&self.provider.id))
        } else {
            "/rp/callback".to_owned()
        }
    }

    pub fn fault(&self, error: OidcError) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}: {error}", self.provider.partner()))
    }
}
