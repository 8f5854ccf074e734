//! Answers an authorization request with a code, or with an error.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::{client::Client, jwt, oidc_paths};
use crate::{
    broker::{
        access::{self, AccessGrant},
        context::RequestContext,
        records::{self, Record},
        refusal::{Code, Refusal},
        release,
        request::{PreparedAnswer, ResourceResponder, Responder},
        stored_request::Hints,
        tokens::{self, Purpose, Token},
        view::{Step, View},
    },
    model::{Link, Session},
    protocol::{
        oidc::{ErrorCode, OAuthError},
        params,
    },
    store::sessions::RecordKind,
};

/// What we need to remember of an authorization request in order to answer it.
#[derive(Clone, Serialize, Deserialize)]
pub struct OidcRequest {
    pub(super) client_id: String,
    pub(super) native: bool,
    /// It has been matched against the client's registered ones.
    pub(super) redirect_uri: String,
    pub(super) state: Option<String>,
    pub(super) nonce: Option<String>,
    /// The PKCE challenge.
    pub(super) challenge: Option<String>,
    /// The `sub` of an `id_token_hint` or of `claims`. Nobody else may be given the code.
    pub(super) subject: Option<String>,
    /// Whether the ID token says how the user signed in.
    #[serde(default)]
    pub(super) wants_acr: bool,
    /// Whether the browser posts the answer, which otherwise goes in the query.
    #[serde(default)]
    pub(super) form_post: bool,
}

/// A code that has been issued and not yet exchanged.
#[derive(Serialize, Deserialize)]
pub(super) struct PendingCode {
    pub nonce: Option<String>,
    pub challenge: Option<String>,
    #[serde(default)]
    pub wants_acr: bool,
}

#[async_trait]
impl Responder for OidcRequest {
    fn protocol(&self) -> &'static str {
        "oidc"
    }

    async fn decline(
        &self,
        ctx: &RequestContext,
        code: Code,
        _: bool,
    ) -> Result<Option<Step>, Refusal> {
        let error = match code {
            Code::NoSession => ErrorCode::LoginRequired,
            Code::AuthnContextNotMet => ErrorCode::UnmetAuthenticationRequirements,
            Code::PartnerUnavailable => ErrorCode::TemporarilyUnavailable,
            code if code.is_our_fault() => ErrorCode::TemporarilyUnavailable,
            _ => ErrorCode::AccessDenied,
        };
        Ok(Some(self.respond_with_error(ctx, OAuthError(error, code.name()))))
    }
}

#[async_trait]
impl ResourceResponder for OidcRequest {
    fn tag(&self) -> &'static str {
        Self::TAG
    }

    async fn prepare(
        &self,
        ctx: &RequestContext,
        grant: &AccessGrant<'_>,
        _: bool,
    ) -> Result<PreparedAnswer, Refusal> {
        if Client::find(ctx, &self.client_id)
            .is_none_or(|client| client.platform.id != grant.platform.id)
        {
            return Err(access::moved_resource());
        }
        let Self { client_id, native, redirect_uri, nonce, challenge, wants_acr, .. } =
            self.clone();
        let (token, pending) = (grant.token(), PendingCode { nonce, challenge, wants_acr });
        records::put(ctx, &PendingCode::handle(&token), &pending, ctx.settings().lifetimes.ticket)
            .await?;
        Ok(PreparedAnswer {
            step: self.respond(ctx, &[("code", &tokens::seal(ctx, Purpose::Code, &token))]),
            link: Link::Oidc { client_id, native, redirect_uri, refreshes: 0 },
            event: release::issue_event(ctx, &grant.user.key, grant.resource, "OIDC code"),
        })
    }

    /// A client that asks for one pupil must not be given the next one (OIDC Core §3.1.2.2).
    fn check_subject(&self, ctx: &RequestContext, session: &Session) -> Result<(), Refusal> {
        let Some(wanted) = &self.subject else { return Ok(()) };
        Client::find(ctx, &self.client_id)
            .filter(|client| {
                jwt::subject(ctx, &client.partner(), &session.identity.person) == *wanted
            })
            .map(drop)
            .ok_or_else(|| Code::NoSession.because("the request names another person"))
    }

    /// A native app has no link, and a web client that names the school has skipped it.
    fn is_entry(&self, hints: &Hints) -> bool {
        self.native || hints.school.is_some()
    }

    fn may_follow_link(&self) -> bool {
        !self.native
    }
}

impl OidcRequest {
    pub const TAG: &str = "Oidc";

    pub(super) fn respond_with_error(
        &self,
        ctx: &RequestContext,
        OAuthError(code, why): OAuthError,
    ) -> Step {
        self.respond(ctx, &[("error", code.as_str()), ("error_description", why)])
    }

    /// Sends the browser back to the client, in the response mode that it asked for.
    fn respond(&self, ctx: &RequestContext, answer: &[(&'static str, &str)]) -> Step {
        let (issuer, mut answer) = (ctx.url(oidc_paths::ISSUER), answer.to_vec());
        answer.extend(self.state.as_deref().map(|state| ("state", state)));
        answer.push(("iss", &issuer));
        if !self.form_post {
            return Step::Redirect(params::with_params(&self.redirect_uri, &answer));
        }
        // Many frameworks merge the query with the form, so a namesake there could hide ours.
        let names = Vec::from_iter(answer.iter().map(|(name, _)| *name));
        Step::Show(View::AutoPost {
            action: params::without_params(&self.redirect_uri, &names),
            fields: answer.into_iter().map(|(name, value)| (name, value.to_owned())).collect(),
        })
    }
}

impl PendingCode {
    pub fn handle(token: &Token) -> String {
        format!("{} {}", token.session, token.participant)
    }
}

impl Record for PendingCode {
    const KIND: RecordKind = RecordKind::Ticket;
    const PREFIX: &'static str = "code.1";
}
