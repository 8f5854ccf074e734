//! Logout from and to an OpenID provider (GAR §6.5.2, §6.7.2).

use futures_util::future::try_join_all;

use super::{
    Trigger,
    tour::{Finish, Upward},
};
use crate::{
    broker::{
        Outcome, Step, Visit,
        refusal::{Code, Refusal},
        upstream::Issuer,
    },
    model::{Handle, PartnerId, ProviderProtocol, Session, Upstream, UpstreamSubject},
    protocol::{
        oidc::{Claims, LogoutToken},
        params::{self, Params},
    },
};

impl Visit {
    /// `/rp/logout/back`.
    pub async fn provider_logout(&self, params: &Params) -> Result<(), Refusal> {
        let token = params
            .get("logout_token")
            .ok_or_else(|| Code::BadRequest.because("no logout_token"))?;
        let mut issuers =
            self.issuers_named(&Claims::claimed_issuer(token).unwrap_or_default()).await;
        // One provider may serve several projects, under a client id for each. Another project's
        // complaint about `aud` must not hide what became of the token.
        let is_addressed =
            |issuer: &Issuer| Claims::claims_audience(token, &issuer.client.client_id);
        if issuers.iter().any(is_addressed) {
            issuers.retain(is_addressed);
        }
        let mut result = Err(Code::UnknownPartner.because("no provider has the token's issuer"));
        for issuer in issuers {
            match self.accept_logout_token(&issuer, token).await {
                // One project's success must not hide that another's session lives on.
                Err(refusal) if refusal.code.is_our_fault() => return Err(refusal),
                accepted => result = result.or(accepted),
            }
        }
        result
    }

    /// `/rp/logout/front`. `None` when there is nothing to show, as in a frame.
    pub async fn provider_front_logout(
        &self,
        params: &Params,
        framed: bool,
    ) -> Result<Option<Step>, Refusal> {
        let own = self.session().await?;
        let mut ended = Vec::new();
        for (id, sender) in self.named_by_front_channel(params, own.as_deref()).await? {
            if !framed && own.as_ref().is_some_and(|own| own.id == id) {
                ended.extend(self.end_in_browser(&[id], Trigger::Partner(&sender)).await?);
            } else {
                self.end_unattended(&id, Trigger::Partner(&sender)).await?;
            }
        }
        if ended.is_empty() {
            return Ok(None);
        }
        self.set_off(ended, Upward::No, Finish::Page { next: None }).await.map(Some)
    }

    /// `/rp/logout/done`: an organism's provider sends the browser back.
    pub async fn provider_logged_out(&self, params: &Params) -> Outcome {
        let handle = params.get("state").unwrap_or_default();
        let call = self.open_call(handle).await?;
        // A SAML partner confirms by its signature, never by this address.
        let confirmed = call.request_id.is_none() && !params.contains("error");
        self.answered(handle, call, confirmed).await
    }

    /// With a `state`, the provider is asked to send the browser back.
    pub(super) async fn end_session_url(
        &self,
        upstream: &Upstream,
        state: Option<&str>,
    ) -> Result<String, Refusal> {
        let issuer = self.issuer(&upstream.partner).await?;
        let (Some(endpoint), UpstreamSubject::Oidc { sid, id_token, .. }) =
            (&issuer.published.configuration.end_session_endpoint, &upstream.subject)
        else {
            return Err(Code::PartnerUnavailable
                .because(format_args!("{} has no end_session_endpoint", upstream.partner)));
        };
        let back = self.address("/rp/logout/done");
        let mut query = vec![("client_id", issuer.client.client_id.as_str())];
        query.extend((!id_token.is_empty()).then_some(("id_token_hint", id_token.as_str())));
        query.extend(sid.as_deref().map(|sid| ("sid", sid)));
        query.extend(
            state
                .into_iter()
                .flat_map(|state| [("state", state), ("post_logout_redirect_uri", &back)]),
        );
        Ok(params::with_params(endpoint.as_str(), &query))
    }

    /// By `sid`, or failing that by the cookie (GAR §6.5.2), unless a parameter contradicts it.
    /// Entra ID sends no `iss`, and browsers send no cookie to a frame.
    async fn named_by_front_channel(
        &self,
        params: &Params,
        own: Option<&Session>,
    ) -> Result<Vec<(String, PartnerId)>, Refusal> {
        let (iss, sid) = (params.get("iss"), params.get("sid"));
        let mut named = match sid {
            Some(sid) => self.named_by_sid(sid, iss, own).await?,
            None => Vec::new(),
        };
        if named.is_empty()
            && let Some(session) = own
            && let Upstream { partner, subject: UpstreamSubject::Oidc { sid: known, .. } } =
                &session.identity.upstream
            && sid.zip(known.as_ref()).is_none_or(|(given, known)| given == known)
            && self.may_be_issuer(partner, iss).await?
        {
            named.push((session.id.clone(), partner.clone()));
        }
        Ok(named)
    }

    async fn named_by_sid(
        &self,
        sid: &str,
        iss: Option<&str>,
        own: Option<&Session>,
    ) -> Result<Vec<(String, PartnerId)>, Refusal> {
        let clients = self.policies().providers().filter_map(|provider| match &provider.protocol {
            ProviderProtocol::Oidc(client) => Some((provider.partner(), &client.well_known)),
            ProviderProtocol::Saml(_) => None,
        });
        let find = async |(sender, well_known)| {
            let ids = self.sessions().find(Handle::Sid(&sender, sid)).await?;
            let is_named = !ids.is_empty() && self.may_be_issuer(&sender, iss).await?;
            Ok::<_, Refusal>(is_named.then_some((ids, sender, well_known)))
        };
        let mut found =
            Vec::from_iter(try_join_all(clients.map(find)).await?.into_iter().flatten());
        // Two providers may have given the same `sid`. Without `iss`, only the cookie can tell.
        if iss.is_none() && found.windows(2).any(|pair| matches!(pair, [a, b] if a.2 != b.2)) {
            found.retain(|(ids, ..)| own.is_some_and(|own| ids.contains(&own.id)));
            if found.is_empty() {
                return Err(Code::BadRequest.because("several providers gave this sid: send iss"));
            }
        }
        let named = found
            .into_iter()
            .flat_map(|(ids, sender, _)| ids.into_iter().map(move |id| (id, sender.clone())));
        Ok(named.collect())
    }

    /// A provider whose metadata is missing gives an error, so that the logout is not taken as done.
    async fn may_be_issuer(
        &self,
        provider: &PartnerId,
        iss: Option<&str>,
    ) -> Result<bool, Refusal> {
        let Some(iss) = iss else { return Ok(true) };
        Ok(self.issuer(provider).await?.published.configuration.issuer == iss)
    }

    async fn issuers_named(&self, name: &str) -> Vec<Issuer<'_>> {
        let mut issuers = Vec::new();
        for provider in self.policies().providers() {
            let issuer = self.issuer(&provider.partner()).await.ok();
            issuers.extend(issuer.filter(|issuer| issuer.published.configuration.issuer == name));
        }
        issuers
    }

    async fn accept_logout_token(&self, issuer: &Issuer<'_>, token: &str) -> Result<(), Refusal> {
        let sender = issuer.provider.partner();
        self.check_caller(&sender)?;
        let claims = self.verify_jwt(issuer, token).await?;
        let token = claims
            .into_logout_token(&self.expected_of(issuer))
            .map_err(|error| issuer.fault(error))?;
        self.refuse_if_done(&sender, &token.jti).await?;
        for id in self.named_by_token(&sender, &token).await? {
            self.end_unattended(&id, Trigger::Partner(&sender)).await?;
        }
        self.record_as_done(&sender, &token.jti, token.replay_until).await;
        Ok(())
    }

    /// By `sid`, and by `sub` unless the session is known under another `sid`.
    async fn named_by_token(
        &self,
        sender: &PartnerId,
        LogoutToken { sid, sub, .. }: &LogoutToken,
    ) -> Result<Vec<String>, Refusal> {
        let mut named = match sid {
            Some(sid) => self.sessions().find(Handle::Sid(sender, sid)).await?,
            None => Vec::new(),
        };
        if let Some(sub) = sub {
            for id in self.sessions().find(Handle::Subject(sender, sub)).await? {
                let session = self.sessions().get(&id).await?;
                if !named.contains(&id)
                    && session.is_some_and(|it| sid.is_none() || lacks_sid(&it, sender))
                {
                    named.push(id);
                }
            }
        }
        Ok(named)
    }
}

/// Whether this provider signed the person in with an ID token that held no `sid`.
fn lacks_sid(session: &Session, provider: &PartnerId) -> bool {
    session.upstreams().any(|Upstream { partner, subject }| {
        partner == provider && matches!(subject, UpstreamSubject::Oidc { sid: None, .. })
    })
}
