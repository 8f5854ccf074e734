//! The link that an ENT gives its users to open a resource (GAR §3.3.1).

use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::RequestContext,
        grain::Grain,
        paths,
        refusal::{Code, Refusal},
        request::{Delivery, SignOnRequest, Target},
        sign_on,
        stored_request::Hints,
        view::Outcome,
    },
    endpoint::{GET_OR_POST, HttpRequest, Routes, at, routes},
    model::{Resource, normal_uai},
    protocol::{base64, params::Params},
    rules::routing::Population,
};

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(paths::ENTRY) => follow;
    }
}

/// The resource that `idRessource` or `idSrc` names (GAR RGidRessource). Real links put either
/// form, escaped or base64, in either parameter, and leave `+` unescaped.
pub(super) fn named_resource<'a>(
    ctx: &'a RequestContext,
    params: &Params,
) -> Result<Option<&'a Resource>, Refusal> {
    let Some(id) = params.get("idRessource").or(params.get("idSrc")) else { return Ok(None) };
    let with_plus = id.replace(' ', "+");
    let resource = access::resource(ctx, id)
        .or_else(|_| access::resource(ctx, &with_plus))
        .or_else(|unknown| access::resource(ctx, &decode(&with_plus).ok_or(unknown)?));
    resource.map(Some)
}

/// Reads the school, the profile and the guichet. `idENT` is ignored, because the school decides.
pub(super) fn hints(params: &Params) -> Hints {
    // A UAI in clear has nine characters, so it cannot be mistaken for base64.
    let school = params.get("idEtab").map(|school| {
        let decoded = decode(&school.replace(' ', "+"));
        normal_uai(decoded.as_deref().unwrap_or(school))
    });
    Hints {
        school,
        population: params.get("profil").and_then(Population::parse),
        guichet: params.owned("idpHint"),
    }
}

/// Starts the access to the resource that a link names (GAR Auth001).
async fn follow(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let HttpRequest { params, query, body, .. } = request;
    let resource = named_resource(ctx, params)?;
    let resource =
        resource.ok_or_else(|| Code::MissingResource.because("no idRessource and no idSrc"))?;
    let grain = Grain::in_query(query.as_bytes()).or_else(|| Grain::in_query(body));
    let target = Target::Resource { id: resource.id.clone(), delivery: Delivery::Entry { grain } };
    sign_on::start(ctx, SignOnRequest { hints: hints(params), ..SignOnRequest::new(target) }).await
}

fn decode(text: &str) -> Option<String> {
    String::from_utf8(base64::decode(text)?).ok()
}
