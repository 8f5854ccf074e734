//! Reads an AuthnRequest into a sign-on request.

use std::sync::Arc;

use super::{name_id_policy, responder::SamlRequest};
use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::RequestContext,
        refusal::{Code, Refusal},
        replay,
        request::{SignOnRequest, Target},
        sign_on,
        stored_request::Login,
        view::Outcome,
    },
    endpoint::HttpRequest,
    protocol::saml::{AuthnRequest, Binding, Signature, Status, dialect},
    rules::resource_choice::{self, Address, Clues},
    saml_common::{
        messages,
        partner::{self, Party, Role},
    },
    trace::{Event, Kind},
};

/// Serves the single sign-on endpoints. Until the sender and its ACS are certain, an error gives
/// the error page. After that, the partner gets a signed error Response (Interops §3.5.2).
pub async fn take_request(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let message = messages::read(request)?;
    let sender = partner::sender(ctx, Role::Idp, message.claimed_issuer())?;
    let party = Party::load_entity(ctx, &sender, Some(message.claimed_issuer())).await?;
    let sp = party.sp()?;
    let must_sign = party.rules.always_signs_requests || sp.authn_requests_signed;
    let signature = if must_sign { Signature::Required } else { Signature::Optional };
    let message = party.verify(ctx, message, signature).await?;
    let asked = AuthnRequest::read(&message);
    let acs = asked.as_ref().map_or_else(|_| sp.default_acs(), |asked| sp.acs_for(asked));
    let acs = acs.ok_or_else(|| {
        let asked = asked.as_ref().ok();
        let url = asked.and_then(|it| it.acs_url.as_deref()?.split('?').next()).map(str::to_owned);
        let wanted = url.or_else(|| Some(format!("index {}", asked?.acs_index?)));
        let wanted = wanted.unwrap_or_default().escape_debug().to_string();
        Code::UnregisteredAddress
            .because(format_args!("{} has no such ACS for HTTP-POST: {wanted:.200}", party.id))
    })?;
    let relay_state = party.rules.check_relay_state(message.relay_state());
    let responder = SamlRequest {
        partner: party.id.clone(),
        entity_id: Some(party.entity_id.to_owned()),
        acs: acs.to_owned(),
        in_response_to: message.id(),
        relay_state: message.relay_state().filter(|_| relay_state.is_ok()).map(str::to_owned),
        subject: asked.as_ref().ok().and_then(|asked| asked.subject.clone()),
    };

    let (service, destination) =
        (asked.as_ref().ok().and_then(|it| it.audience.clone()), ctx.url(&request.path));
    let expected = messages::expected_request(ctx, &party, &destination);
    let reject = async |status: Status, refusal: Refusal| {
        trace_rejection(ctx, &party, service.as_deref(), &refusal);
        responder.error_response(ctx, &party, &status).await
    };
    let asked =
        match relay_state.and(asked).and_then(|asked| asked.check(&expected).map(|()| asked)) {
            Ok(asked) => asked,
            Err(error) => return reject(error.status(), party.fault(error)).await,
        };
    if let Err(refusal) = name_id_policy::check(&party, &asked) {
        return reject(Status::INVALID_NAME_ID_POLICY, refusal).await;
    }
    let sign_on_request = match to_sign_on_request(ctx, &party, &asked, responder.clone()) {
        Ok(request) => request,
        Err(refusal) => return reject(Status::REQUESTER, refusal).await,
    };
    match replay::record_once(
        ctx,
        &party.id,
        &asked.header.id,
        asked.header.replay_until(&expected),
    )
    .await
    {
        Ok(()) if message.binding() == Binding::Post => {
            sign_on::start_after_post(ctx, sign_on_request).await
        }
        Ok(()) => sign_on::start(ctx, sign_on_request).await,
        Err(refusal) if refusal.code.is_our_fault() => Err(refusal),
        Err(refusal) => reject(Status::REQUESTER, refusal).await,
    }
}

/// Each dialect has its own way to say which resource or service the request is for.
fn to_sign_on_request(
    ctx: &RequestContext,
    party: &Party,
    asked: &AuthnRequest,
    responder: SamlRequest,
) -> Result<SignOnRequest, Refusal> {
    let unknown = |what: &str| Code::UnknownService.because(format_args!("{}: {what}", party.id));
    let request = |target, login| SignOnRequest {
        login,
        force: asked.force_authn,
        authn_context: asked.authn_context.clone(),
        ..SignOnRequest::new(target)
    };
    let services = party.operator.map_or(&[][..], |operator| &operator.services);
    let service = match party.rules.target {
        dialect::Target::FirstService => services.first(),
        dialect::Target::RequestAudience => {
            services.iter().find(|service| Some(&service.audience) == asked.audience.as_ref())
        }
        dialect::Target::RelayStateOrIssuer => {
            let clues = Clues {
                platform: Some(party.id.name()),
                address: responder.relay_state.as_deref().map(Address::RelayState),
                issuer: Some(party.entity_id),
                ..Clues::default()
            };
            let resource = resource_choice::choose(ctx.policies(), &clues).map_err(|why| {
                unknown(&format!("neither RelayState nor Issuer names its resource: {why}"))
            })?;
            let further = ctx.policies().further_sps(&party.id).iter().map(|sp| &*sp.entity_id);
            if !resource_choice::is_served_by(ctx.policies(), resource, party.entity_id, further) {
                return Err(unknown(&format!(
                    "{} does not serve {}",
                    party.entity_id, resource.id
                )));
            }
            let login = Login::for_platform(access::platform_of(ctx, resource)?, asked.is_passive);
            return Ok(request(Target::sign_on_to(resource, responder), login));
        }
    };
    let service = service.ok_or_else(|| unknown("the Audience is not in its convention"))?;
    let target =
        Target::Service { audience: service.audience.clone(), responder: Arc::new(responder) };
    Ok(request(target, if asked.is_passive { Login::Never } else { Login::Allowed }))
}

fn trace_rejection(ctx: &RequestContext, party: &Party, service: Option<&str>, refusal: &Refusal) {
    ctx.log(refusal);
    let event = match party.operator {
        Some(_) => ctx.event(Kind::ViIssued).issuer(&party.our_issuer),
        None => ctx.event(Kind::Refusal),
    };
    ctx.trace_anyway(
        service.into_iter().fold(event, Event::service).partner(&party.id).failed(refusal),
    );
}
