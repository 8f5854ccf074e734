//! The assertion consumer service: it verifies an identity provider's Response.

use std::sync::Arc;

use super::vi_trace;
use crate::{
    broker::{
        adapters::FlowContext,
        application,
        context::RequestContext,
        partners,
        pending_login::{self, PendingLogin},
        refusal::{Code, Refusal},
        replay,
        request::{SignOnRequest, Target},
        sign_in,
        verified_authentication::VerifiedAuthentication,
        view::Outcome,
    },
    endpoint::HttpRequest,
    metadata::SamlPartner,
    model::{NameId, PartnerId, ProviderKind, Upstream, UpstreamSubject},
    protocol::saml::{
        self, Acceptance, Assertion, Expected, Inbound, Signature, dialect, response,
    },
    saml_common::{
        messages,
        partner::{self, Party, Role},
        saml_paths,
    },
};

/// Verifies a posted Response, and signs the user in. One with no `InResponseTo` is unsolicited.
pub async fn take_response(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let message = messages::read(request)?;
    if message.claimed_in_response_to().is_none() {
        return take_unsolicited(ctx, message).await;
    }
    let handle = message.relay_state().unwrap_or_default().to_owned();
    let login = pending_login::find::<PendingLogin>(ctx, Some(&handle)).await;
    let login = login.map_err(|refusal| explain_unknown_login(ctx, &message, refusal));
    let login = login.inspect_err(|refusal| vi_trace::unread(ctx, &message, refusal))?;
    let party = Party::load(ctx, &login.upstream).await;
    let party = party.inspect_err(|refusal| vi_trace::unread(ctx, &message, refusal))?;
    let audience = match (&party.id, party.rules.audience) {
        (PartnerId::Operator(_), dialect::Audience::Service) => login.request.target.name(),
        _ => Role::Sp.entity_id(ctx),
    };
    match verify_and_trace(ctx, &party, message, &[audience], Some(&login.nonce)).await {
        Ok(assertion) => {
            pending_login::close(ctx, &handle).await?;
            sign_in::receive(ctx, authentication(&party, assertion), login).await
        }
        Err(refusal)
            if matches!(refusal.code, Code::AuthenticationFailed | Code::AuthnContextNotMet) =>
        {
            pending_login::close(ctx, &handle).await?;
            sign_in::receive_failure(ctx, login, refusal).await
        }
        // Anyone can post a faulty message, so the login stays open for the true answer.
        Err(refusal) => {
            sign_in::trace_failure(ctx, &party.id, &refusal);
            Err(refusal)
        }
    }
}

/// Names the sender of a Response whose login is not found, and says so if RelayState is missing.
fn explain_unknown_login(ctx: &RequestContext, message: &Inbound, refusal: Refusal) -> Refusal {
    if refusal.code != Code::LoginExpired {
        return refusal;
    }
    let sender = partner::sender(ctx, Role::Sp, message.claimed_issuer());
    let sender = sender.map_or_else(|_| "an unknown issuer".to_owned(), |id| id.to_string());
    let cause = match message.relay_state() {
        Some(_) => format!("{sender}: {}, or RelayState was altered", refusal.cause),
        None => format!("{sender}: the Response has no RelayState, which must come back unchanged"),
    };
    Refusal { cause, ..refusal }
}

/// Takes a VI that answers no request of ours, if the convention allows it (Interops §2.3.2.1).
/// RelayState may be the page to open.
async fn take_unsolicited(ctx: &RequestContext, message: Inbound) -> Outcome {
    let party = async {
        Party::load(ctx, &partner::sender(ctx, Role::Sp, message.claimed_issuer())?).await
    };
    let party = party.await.inspect_err(|refusal| vi_trace::unread(ctx, &message, refusal))?;
    if !party.operator.is_some_and(|operator| operator.allow_unsolicited) {
        let refusal = party.fault("its policy allows no unsolicited response");
        vi_trace::unread(ctx, &message, &refusal);
        return Err(refusal);
    }
    let wanted = application::at(ctx, message.relay_state()).ok();
    let audiences: Vec<_> = match party.rules.audience {
        dialect::Audience::Service => {
            ctx.policies().applications().map(|app| &*app.audience).collect()
        }
        dialect::Audience::EntityId => vec![Role::Sp.entity_id(ctx)],
    };
    let assertion = verify_and_trace(ctx, &party, message, &audiences, None).await?;
    let application = match party.rules.audience {
        dialect::Audience::Service => ctx.policies().application(&assertion.audience),
        dialect::Audience::EntityId => wanted.as_ref().map(|(application, _)| *application),
    };
    let application =
        application.ok_or_else(|| Code::UnknownService.because("the VI names no application"))?;
    let page = wanted.filter(|(other, _)| other.audience == application.audience);
    let url = page.map_or_else(|| application.url.clone(), |(_, url)| url).into();
    let request =
        SignOnRequest::new(Target::Application { audience: application.audience.clone(), url });
    sign_in::receive_unsolicited(ctx, authentication(&party, assertion), request).await
}

/// Verifies a Response. If it is another operator's, it is traced whatever the result.
async fn verify_and_trace(
    ctx: &RequestContext,
    party: &Party<'_>,
    message: Inbound,
    audiences: &[&str],
    in_response_to: Option<&str>,
) -> Result<Assertion, Refusal> {
    let event = party
        .operator
        .map(|_| vi_trace::start(ctx, &message).partner(&party.id).service(audiences.join(" ")));
    let verified = verify(ctx, party, message, audiences, in_response_to).await;
    match (event, &verified) {
        (Some(event), Ok(assertion)) => vi_trace::accepted(ctx, event, &party.id, assertion)?,
        (Some(event), Err(refusal)) => vi_trace::refused(ctx, event, refusal),
        (None, _) => {}
    }
    verified
}

/// Runs every check, replay included.
async fn verify(
    ctx: &RequestContext,
    party: &Party<'_>,
    message: Inbound,
    audiences: &[&str],
    in_response_to: Option<&str>,
) -> Result<Assertion, Refusal> {
    let known = party.metadata.clone();
    let mut accepted =
        accept(ctx, party, known, message.clone(), audiences, in_response_to).await?;
    let renewed = match &accepted {
        Ok(_) => None,
        Err(error) => party.with_new_keys(ctx, error).await,
    };
    if let Some(renewed) = renewed {
        accepted = accept(ctx, party, renewed, message, audiences, in_response_to).await?;
    }
    let assertion = accepted.map_err(|error| match error {
        saml::Error::Status(status) => {
            let code = match status.is_no_authn_context() {
                true => Code::AuthnContextNotMet,
                false => Code::AuthenticationFailed,
            };
            code.because(format_args!("{} answered {status}", party.id))
        }
        error => party.fault(error),
    })?;
    check_name_id_format(party, &assertion)?;
    replay::record_once(ctx, &party.id, &assertion.id, assertion.replay_until).await?;
    party.log_skipped(ctx, &assertion.skipped);
    Ok(assertion)
}

/// Checks a Response against one copy of the metadata. It uses the signing pool, because decryption
/// is slow and anyone can ask for it.
async fn accept(
    ctx: &RequestContext,
    party: &Party<'_>,
    metadata: Arc<SamlPartner>,
    message: Inbound,
    audiences: &[&str],
    in_response_to: Option<&str>,
) -> Result<Result<Assertion, saml::Error>, Refusal> {
    // An ENT's people are known by this attribute. Other people are known by their NameID.
    let is_ent = partners::provider(ctx, &party.id).is_some_and(|it| it.kind == ProviderKind::Ent);
    let identifier = is_ent.then_some("GARPersonIdentifiant");
    let Expected { now, max_age, skew, .. } = messages::expected(ctx, party, "");
    let (snapshot, acs) = (ctx.snapshot.clone(), ctx.url(saml_paths::SP_ACS));
    let response_signature =
        if party.rules.always_signs_responses { Signature::Required } else { Signature::Optional };
    let audiences: Vec<_> = audiences.iter().map(ToString::to_string).collect();
    let in_response_to = in_response_to.map(str::to_owned);
    let issuer = party.issuer.to_string();
    let accept = move || {
        let acceptance = Acceptance {
            expected: Expected { issuer: &issuer, destination: &acs, now, max_age, skew },
            trust: metadata.trust(),
            response_signature,
            decryption_keys: &snapshot.decryption_keys(),
            audiences: &Vec::from_iter(audiences.iter().map(String::as_str)),
            recipients: &[&acs, &snapshot.settings.sp_entity_id],
            in_response_to: in_response_to.as_deref(),
        };
        response::accept_named_by(identifier, message, &acceptance)
    };
    ctx.compute(accept).await
}

/// The format of the NameID is a term of the agreement (Interops §3.6.1.2).
fn check_name_id_format(party: &Party, assertion: &Assertion) -> Result<(), Refusal> {
    let found = assertion.name_id.format.as_deref().unwrap_or(NameId::UNSPECIFIED);
    match party.operator.and_then(|operator| operator.require_name_id.as_deref()) {
        Some(agreed) if agreed != found => {
            Err(party.fault(format_args!("the NameID's format is {found:.100}, not {agreed}")))
        }
        _ => Ok(()),
    }
}

fn authentication(party: &Party, assertion: Assertion) -> VerifiedAuthentication {
    let Assertion { name_id, session_index, .. } = assertion;
    VerifiedAuthentication {
        upstream: Upstream {
            partner: party.id.clone(),
            subject: UpstreamSubject::Saml { name_id, session_index },
        },
        authenticated_at: assertion.authn_instant,
        ends_at: assertion.session_not_on_or_after,
        method: assertion.authn_class,
        attributes: assertion.attributes,
        assertion_id: Some(assertion.id),
    }
}
