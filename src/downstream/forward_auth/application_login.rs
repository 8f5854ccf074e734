//! Signs a user on to one of our own applications.

use url::Url;

use crate::{
    broker::{
        adapters::FlowContext,
        application,
        context::RequestContext,
        request::{SignOnRequest, Target},
        sign_on,
        view::Outcome,
    },
    endpoint::HttpRequest,
    protocol::params,
};

pub const PATH: &str = "/sp/login";

/// The address that signs the user on, and then opens this page of an application.
pub fn login_url(ctx: &RequestContext, page: &Url) -> String {
    params::with_params(&ctx.url(PATH), &[("target", page.as_str())])
}

pub async fn login(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let (application, url) = application::at(ctx, request.params.get("target"))?;
    let target = Target::Application { audience: application.audience.clone(), url: url.into() };
    sign_on::start(ctx, SignOnRequest::new(target)).await
}
