//! Our own page of authentication operators, for when the discovery service is of no help or the
//! user wants another operator.

use crate::{
    broker::{
        adapters::FlowContext,
        application,
        context::RequestContext,
        login, operator_choice, paths,
        refusal::{Code, Refusal},
        request::{SignOnRequest, Target},
        sign_on,
        view::{Choice, Form, Outcome, Step, View},
    },
    endpoint::HttpRequest,
    model::PartnerId,
};

/// Shows the operators that the application at `target` accepts, or takes the user's choice.
/// With no `target`, the user first chooses among our applications.
pub async fn serve(ctx: &FlowContext, http: &HttpRequest) -> Outcome {
    let applications = Vec::from_iter(ctx.policies().applications());
    let target = match (http.params.get("target"), applications.as_slice()) {
        (Some(target), _) => target,
        (None, [only]) => only.url.as_str(),
        (None, all) => {
            let links = all.iter().map(|it| Choice {
                value: operator_choice::link_for(ctx, it.url.as_str()),
                name: it.name.clone(),
            });
            return Ok(Step::Show(View::Portal { services: links.collect() }));
        }
    };
    let (application, url) = application::at(ctx, Some(target))?;
    let audience = application.audience.clone();
    let request = SignOnRequest::new(Target::Application { audience, url: url.into() });
    let Some(chosen) = http.params.get("operator").filter(|_| http.is_post()) else {
        return page(ctx, &request, false);
    };
    if operators_for(ctx, &request)?.iter().all(|operator| operator.value != chosen) {
        return page(ctx, &request, true);
    }
    operator_choice::note_chosen(ctx);
    go_to_operator(ctx, request, chosen).await
}

pub async fn ask_unless_only_one(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    match operators_for(ctx, &request)?.as_slice() {
        [only] => go_to_operator(ctx, request, &only.value).await,
        _ => page(ctx, &request, false),
    }
}

/// The form holds the application's page and no login, so it never expires.
pub fn page(ctx: &RequestContext, request: &SignOnRequest, after_unusable: bool) -> Outcome {
    let hidden = vec![("target", application_page(request)?.to_owned())];
    let form = Form { action: ctx.url(paths::CHOOSE_OPERATOR), hidden };
    let operators = operators_for(ctx, request)?;
    Ok(Step::Show(View::ChooseOperator { form, operators, after_unusable }))
}

pub fn operators_for(
    ctx: &RequestContext,
    request: &SignOnRequest,
) -> Result<Vec<Choice>, Refusal> {
    let (application, _) = application::at(ctx, Some(application_page(request)?))?;
    Ok(operator_choice::accepted_by(ctx, application))
}

pub async fn go_to_operator(ctx: &FlowContext, request: SignOnRequest, entity_id: &str) -> Outcome {
    if entity_id == ctx.settings().entity_id {
        sign_on::start_as_authentication_operator(ctx, request).await
    } else {
        login::start(ctx, request, PartnerId::Operator(entity_id.to_owned())).await
    }
}

fn application_page(request: &SignOnRequest) -> Result<&str, Refusal> {
    match &request.target {
        Target::Application { url, .. } => Ok(url),
        _ => Err(Code::BadRequest.because("this login is not for an application")),
    }
}
