//! The discovery service, through which members read and change the common domain cookie
//! (Interops §2.2, §3.3.2).

use super::{common_cookie, return_url};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        operator_choice,
        refusal::Code,
        view::{Form, Outcome, Step, View},
    },
    endpoint::HttpRequest,
    model::Operator,
    protocol::{
        discovery::{self, Fault, WritePolicy},
        params::Params,
    },
};

pub const READ: &str = "/discovery";
pub const WRITE: &str = "/discovery/write";

/// Tells a service operator which authentication operator this browser uses. If the cookie names
/// none, it asks the user, unless the request is passive.
pub async fn read(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let (params, settings) = (&request.params, ctx.settings());
    if !settings.discovery.read {
        return Err(Code::NotFound.because("this discovery service does not read"));
    }
    let caller = calling_member(ctx, params, &settings.sp_entity_id, |member| member.is_service);
    let back = return_url::checked(ctx, params, caller.ok().flatten()).await?;
    let id_param = params.get("returnIDParam").unwrap_or("entityID");
    if id_param == "status" {
        return Err(Code::BadRequest.because("returnIDParam cannot be `status`"));
    }
    let answer = |result| Ok(Step::Redirect(discovery::read_answer(&back, id_param, result)));

    if let Err(fault) = caller {
        return answer(Err(fault));
    }
    if params.get("policy").is_some_and(|policy| policy != discovery::SINGLE_POLICY) {
        return answer(Err(Fault::UnknownPolicy));
    }
    // Our own page posts the user's choice.
    if let Some(chosen) = params.get("operator").filter(|_| request.is_post()) {
        if !operator_choice::is_joined(ctx, chosen) {
            return answer(Err(Fault::UnknownEntityId));
        }
        if settings.discovery.write {
            common_cookie::write(ctx, WritePolicy::Append, chosen);
        }
        return answer(Ok(chosen));
    }
    let cookie = common_cookie::read(ctx);
    match cookie.latest_first().find(|id| operator_choice::is_joined(ctx, id)) {
        Some(operator) => answer(Ok(operator)),
        None if params.get("isPassive") == Some("true") => answer(Ok("")),
        None => Ok(Step::Show(operator_page(ctx, params))),
    }
}

/// Lets an authentication operator add itself to the cookie, or remove itself.
pub async fn write(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    if !ctx.settings().discovery.write {
        return Err(Code::NotFound.because("this discovery service does not write"));
    }
    let own_id = &ctx.settings().entity_id;
    let caller = calling_member(ctx, params, own_id, |member| member.is_authentication);
    let back = return_url::checked(ctx, params, caller.ok().flatten()).await?;
    let result = caller.and_then(|member| {
        let entity_id = member.map_or(own_id, |member| &member.peer.entity_id);
        common_cookie::write(ctx, WritePolicy::parse(params.get("policy"))?, entity_id);
        Ok(())
    });
    Ok(Step::Redirect(discovery::write_answer(&back, result)))
}

/// The member that `entityID` names, which must have the role. `None` if it names ourselves.
fn calling_member<'a>(
    ctx: &'a RequestContext,
    params: &Params,
    own_id: &str,
    has_role: fn(&Operator) -> bool,
) -> Result<Option<&'a Operator>, Fault> {
    let entity_id = params.get("entityID").ok_or(Fault::MissingEntityId)?;
    if entity_id == own_id {
        return Ok(None);
    }
    let member = ctx.policies().operator(entity_id).filter(|member| has_role(member));
    member.map(Some).ok_or(Fault::UnknownEntityId)
}

fn operator_page(ctx: &RequestContext, params: &Params) -> View {
    let kept = ["entityID", "return", "returnIDParam", "policy"];
    let hidden = kept.into_iter().filter_map(|name| Some((name, params.owned(name)?))).collect();
    // A relative action stays on the common domain, whichever of our names the browser used.
    let form = Form { action: READ.to_owned(), hidden };
    View::ChooseOperator { form, operators: operator_choice::joined(ctx), after_unusable: false }
}
