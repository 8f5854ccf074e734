//! Logouts that name their session by its cookie (GAR §6.5.3 to §6.5.5).

use super::{
    Trigger,
    tour::{Finish, Upward},
};
use crate::{
    broker::{
        Outcome, Visit,
        downstream::oidc::Client,
        refusal::{Code, Refusal},
    },
    protocol::params::{self, Params},
    rules::addresses,
};

impl Visit {
    /// `/logout`. An unregistered return address is dropped, and stops nothing.
    pub async fn logout(&self, params: &Params) -> Outcome {
        let next =
            params.get("return").or(params.get("service")).filter(|url| self.is_return_url(url));
        let finish = Finish::Page { next: next.map(str::to_owned) };
        self.end_own_session(Trigger::Application, Upward::WithinTheSphere, finish).await
    }

    /// The end-session endpoint, which serves native apps alone.
    pub async fn native_logout(&self, params: &Params) -> Outcome {
        let client = self.logout_client(params)?;
        let not_offered = || Code::LogoutNotOffered.because("only a native app may log out here");
        if client.as_ref().is_some_and(|client| !client.is_native()) {
            return Err(not_offered());
        }
        if self
            .session()
            .await?
            .is_some_and(|session| !session.has_app(client.as_ref().map(|it| it.id)))
        {
            return Err(match client {
                Some(_) => Code::NotAuthorised.because("the app takes no part in this session"),
                None => not_offered(),
            });
        }
        let back = params.get("post_logout_redirect_uri");
        let back =
            back.filter(|uri| client.as_ref().is_some_and(|client| client.has_redirect(uri)));
        let state = Vec::from_iter(params.get("state").map(|state| ("state", state)));
        let finish = Finish::App { next: back.map(|uri| params::with_params(uri, &state)) };
        self.end_own_session(Trigger::NativeApp, Upward::Always, finish).await
    }

    /// For when another person signs in on this browser.
    pub(in crate::broker) async fn log_out_last_user(
        &self,
        sessions: &[String],
        next: String,
    ) -> Outcome {
        let ended = self.end_in_browser(sessions, Trigger::OtherPerson).await?;
        self.set_off(ended, Upward::No, Finish::Page { next: Some(next) }).await
    }

    async fn end_own_session(
        &self,
        trigger: Trigger<'_>,
        upward: Upward,
        finish: Finish,
    ) -> Outcome {
        let mut session = self.session().await?;
        if session.is_none() {
            if let Some(step) = self.resume_tour().await? {
                return Ok(step);
            }
            session = self.ended_sessions().await?.into_iter().next();
        }
        let ids = Vec::from_iter(session.map(|session| session.id.clone()));
        self.set_off(self.end_in_browser(&ids, trigger).await?, upward, finish).await
    }

    fn is_return_url(&self, url: &str) -> bool {
        let Some(url) = addresses::parse(url) else { return false };
        let services = self.policies().operators().flat_map(|operator| &operator.services);
        let mut registered =
            self.settings().logout.return_urls.iter().chain(services.map(|service| &service.url));
        registered.any(|registered| *registered == url)
            || self.policies().resources_at(&url).any(|resource| resource.url == url)
            || self
                .policies()
                .applications()
                .any(|application| addresses::is_within(&application.url, &url))
    }

    /// From `id_token_hint` or `client_id`, which must agree (RP-Initiated Logout §2).
    fn logout_client(&self, params: &Params) -> Result<Option<Client<'_>>, Refusal> {
        let hint = params.get("id_token_hint").map(|hint| self.read_hint(hint)).transpose();
        let hint = hint.map_err(|error| {
            Code::InvalidMessage.because(format_args!("id_token_hint: {error}"))
        })?;
        let hinted = hint.as_ref().and_then(|claims| claims.text("aud"));
        let named = params.get("client_id");
        if hinted.zip(named).is_some_and(|(hinted, named)| hinted != named) {
            return Err(Code::InvalidMessage.because("id_token_hint is another client's"));
        }
        let id = hinted.or(named);
        id.map(|id| {
            self.oidc_client(id).ok_or_else(|| Code::UnknownPartner.because("unknown client_id"))
        })
        .transpose()
    }
}
