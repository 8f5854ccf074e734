//! The list of a person's resources, which an ENT shows in its médiacentre.

use std::{collections::BTreeMap, io::Write};

use flate2::{Compression, write::GzEncoder};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::{Channel, RequestContext},
        partners, paths,
        refusal::{Code, Refusal},
    },
    endpoint::{GET_OR_HEAD, HttpRequest, Reply, Routes, below, routes},
    model::{PartnerId, PersonKey, Resource, normal_uai},
    protocol::{base64, params},
    rules::entitlement::entitlement,
};

const PATH: &str = "/ressources";

/// These need the ENT's client certificate.
pub fn back_channel_routes() -> Routes {
    routes! {
        GET_OR_HEAD, below(PATH) => serve;
    }
}

/// Answers `/ressources/{idENT}/{UAI}/{person}`, with errors in the form that ENTs expect.
async fn serve(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let segments = request.path_below(PATH).split('/');
    let segments: Vec<_> =
        segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
    let listed = match segments.as_slice() {
        [project, uai, person] => list(ctx, project, uai, person).await,
        _ => Err(Code::BadRequest.because("expected /ressources/{idENT}/{UAI}/{person}")),
    };
    match listed {
        Ok(list) => compressed(request, &list).map_err(|error| Code::Internal.because(error)),
        Err(refusal) => Ok(error_reply(ctx, request, refusal)),
    }
}

/// An error is never compressed, because ENTs read its body as it comes.
fn error_reply(ctx: &RequestContext, request: &HttpRequest, mut refusal: Refusal) -> Reply {
    if let Channel::Mutual(caller) = &ctx.channel {
        refusal.cause = format!("resource list for {caller}: {}", refusal.cause);
    }
    ctx.log(&refusal);
    let (status, code, message) = match refusal.code {
        Code::NotAuthorised => (403, "Forbidden", "Accès refusé"),
        Code::WrongSchool => (400, "Bad Request", "Établissement non trouvé"),
        Code::UnknownPerson => (400, "Bad Request", "Utilisateur non trouvé"),
        Code::BadRequest => (400, "Bad Request", "Requête incorrecte"),
        _ => (503, "Service Unavailable", "Service indisponible"),
    };
    let resource = request.path.trim_start_matches('/');
    let error = json!({ "Erreur": { "Code": code, "Message": message, "Resource": resource } });
    Reply::json(&error).status(status)
}

/// Lists a person's resources. Only the provider that speaks for their project may ask.
async fn list(
    ctx: &RequestContext,
    project: &str,
    uai: &str,
    person: &str,
) -> Result<Value, Refusal> {
    if !matches!(&ctx.channel, Channel::Mutual(PartnerId::Provider(id)) if partners::speaks_for(ctx, id, project))
    {
        return Err(Code::NotAuthorised.because("the caller does not speak for this project"));
    }
    let uai = normal_uai(uai);
    let user = access::school_user(ctx, &PersonKey::new(project, person), Some(&uai)).await?;
    let mut by_resource = BTreeMap::<_, Vec<_>>::new();
    for licence in ctx.directory().licences(&uai, None, &user.key).await? {
        by_resource.entry(licence.subscription.resource.clone()).or_default().push(licence);
    }
    let listed: Vec<_> = by_resource
        .iter()
        .filter_map(|(id, licences)| Some((ctx.policies().resource(id)?, licences)))
        .filter(|(resource, licences)| {
            entitlement(resource, &user.membership, licences, ctx.now).is_ok()
        })
        .map(|(resource, _)| describe(ctx, resource, project, &uai))
        .collect();
    Ok(json!({ "listeRessources": { "ressource": listed } }))
}

/// Clients expect every field. We hold no catalogue, so its fields are empty.
fn describe(ctx: &RequestContext, resource: &Resource, project: &str, uai: &str) -> Value {
    let link = paths::entry_url(ctx.settings(), &resource.id, Some(uai));
    let link = params::with_params(&link, &[("idENT", &base64::encode(project.as_bytes()))]);
    json!({
        "idRessource": resource.id,
        "idType": if resource.id.starts_with("ark:") { "ARK" } else { "" },
        "nomRessource": resource.title,
        "idEditeur": resource.platform,
        "nomEditeur": partners::display_name(ctx, &resource.partner()),
        "distributeurTech": resource.platform,
        "validateurTech": resource.platform,
        "urlAccesRessource": link,
        "urlVignette": "",
        "nomSourceEtiquetteGar": ctx.settings().name,
        "urlSourceEtiquette": "",
        "typePresentation": { "code": "", "nom": "" },
        "typePedagogique": [],
        "typologieDocument": [],
        "niveauEducatif": [],
        "domaineEnseignement": [],
    })
}

/// Some ENTs decompress the list without asking for gzip. So only a client that rules gzip out
/// gets plain JSON.
fn compressed(request: &HttpRequest, json: &Value) -> std::io::Result<Reply> {
    if !request.header("accept-encoding").is_none_or(accepts_gzip) {
        return Ok(Reply::json(json));
    }
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(json.to_string().as_bytes())?;
    Ok(Reply::new("application/json", gzip.finish()?).header("content-encoding", "gzip"))
}

/// A weight of zero rules an encoding out, and `*` stands for those not named (RFC 9110 §12.5.3).
fn accepts_gzip(accepted: &str) -> bool {
    let accepted = accepted.to_ascii_lowercase().replace([' ', '\t'], "");
    let weight = |wanted: &str| {
        let mut weights = accepted.split(',').map(|it| it.split_once(";q=").unwrap_or((it, "1")));
        weights.find(|(name, _)| *name == wanted).map(|(_, weight)| weight.parse().unwrap_or(1_f32))
    };
    ["gzip", "x-gzip", "*"].into_iter().find_map(weight).is_some_and(|weight| weight > 0.0)
}
