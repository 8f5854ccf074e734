//! The list of a person's resources, which an ENT shows in its médiacentre.

use std::{collections::BTreeMap, io::Write};

use flate2::{Compression, write::GzEncoder};
use http::StatusCode;
use percent_encoding::percent_decode_str;
use serde_json::{Map, Value, json};

use super::{
    catalogue, error,
    format::{Format, XML_TYPE, xml_document, xml_record},
};
use crate::{
    broker::{
        access,
        context::{Channel, RequestContext},
        partners, paths,
        refusal::{Code, Refusal},
    },
    endpoint::{HttpRequest, Reply},
    model::{Concept, PartnerId, PersonKey, Resource, normal_uai},
    protocol::{base64, params},
    rules::entitlement::entitlement,
};

pub const PATH: &str = "/ressources";

/// A resource's fields, in the order of the XML form.
type Described = [(&'static str, Value); 16];

/// Answers `/ressources/{idENT}/{UAI}/{person}`, with errors in the form that ENTs expect.
pub async fn serve(ctx: &RequestContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let segments = request.path_below(PATH).split('/');
    let segments: Vec<_> =
        segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
    let listed = match segments.as_slice() {
        [project, uai, person] => list(ctx, project, uai, person).await,
        _ => Err(Code::BadRequest.because("expected /ressources/{idENT}/{UAI}/{person}")),
    };
    let format = Format::asked(request).unwrap_or_else(|| default_format(ctx));
    match listed {
        Ok(list) => reply(request, format, list).map_err(|error| Code::Internal.because(error)),
        Err(refusal) => Ok(error_reply(ctx, request, format, refusal)),
    }
}

fn default_format(ctx: &RequestContext) -> Format {
    let Channel::Mutual(caller) = &ctx.channel else { return Format::Json };
    let wants_xml = partners::provider(ctx, caller).is_some_and(|it| it.xml_resource_list);
    if wants_xml { Format::Xml } else { Format::Json }
}

fn error_reply(
    ctx: &RequestContext,
    request: &HttpRequest,
    format: Format,
    mut refusal: Refusal,
) -> Reply {
    if let Channel::Mutual(caller) = &ctx.channel {
        refusal.cause = format!("resource list for {caller}: {}", refusal.cause);
    }
    ctx.log(&refusal);
    let (status, message) = match refusal.code {
        Code::NotAuthorised => (StatusCode::FORBIDDEN, "Accès refusé"),
        Code::WrongSchool => (StatusCode::BAD_REQUEST, "Établissement non trouvé"),
        Code::UnknownPerson => (StatusCode::BAD_REQUEST, "Utilisateur non trouvé"),
        Code::BadRequest => (StatusCode::BAD_REQUEST, "Requête incorrecte"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "Service indisponible"),
    };
    error::reply(request, format, status, message)
}

/// Lists a person's resources. Only the provider that speaks for their project may ask.
async fn list(
    ctx: &RequestContext,
    project: &str,
    uai: &str,
    person: &str,
) -> Result<Vec<Described>, Refusal> {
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
    Ok(by_resource
        .iter()
        .filter_map(|(id, licences)| Some((ctx.policies().resource(id)?, licences)))
        .filter(|(resource, licences)| {
            !resource.catalogue.is_unlisted
                && entitlement(resource, &user.membership, licences, ctx.now).is_ok()
        })
        .map(|(resource, _)| describe(ctx, resource, project, &uai))
        .collect())
}

/// Clients expect every field, so those that the policy does not give are empty.
fn describe(ctx: &RequestContext, resource: &Resource, project: &str, uai: &str) -> Described {
    let link = paths::entry_url(ctx.settings(), &resource.id, Some(uai));
    let link = params::with_params(&link, &[("idENT", &base64::encode(project.as_bytes()))]);
    let (publisher, publisher_name) = catalogue::publisher(ctx.policies(), resource);
    let described = &resource.catalogue;
    let (code, name) =
        described.presentation.as_ref().map_or(("", ""), |it| (it.code.as_str(), it.name()));
    let concepts = |concepts: &[Concept]| -> Value {
        let concept =
            |it: &Concept| json!({ "uri": it.uri.as_deref().unwrap_or(""), "nom": it.name });
        concepts.iter().map(concept).collect()
    };
    [
        ("idRessource", json!(resource.id)),
        ("idType", json!(if resource.id.starts_with("ark:") { "ARK" } else { "" })),
        ("nomRessource", json!(resource.title)),
        ("idEditeur", json!(publisher)),
        ("nomEditeur", json!(publisher_name)),
        ("urlVignette", json!(described.thumbnail.as_ref().map_or("", |url| url.as_str()))),
        ("typePresentation", json!({ "code": code, "nom": name })),
        ("typePedagogique", concepts(&described.teaching_types)),
        ("typologieDocument", concepts(&described.document_types)),
        ("niveauEducatif", concepts(&described.levels)),
        ("domaineEnseignement", concepts(&described.subjects)),
        ("urlAccesRessource", json!(link)),
        ("nomSourceEtiquetteGar", json!(ctx.settings().name)),
        ("urlSourceEtiquette", json!("")),
        ("distributeurTech", json!(resource.platform)),
        ("validateurTech", json!(resource.platform)),
    ]
}

/// Some ENTs decompress the JSON without asking for gzip, so it is compressed unless the client
/// rules that out. The XML is compressed only when asked.
fn reply(request: &HttpRequest, format: Format, list: Vec<Described>) -> std::io::Result<Reply> {
    let (content_type, body) = match format {
        Format::Xml => {
            let listed: String = list.iter().map(|it| xml_record("ressource", it)).collect();
            (XML_TYPE, xml_document(format_args!("<listeRessources>\n{listed}</listeRessources>")))
        }
        Format::Json => {
            let object = |it: Described| Map::from_iter(it.map(|(key, value)| (key.into(), value)));
            let listed = Vec::from_iter(list.into_iter().map(object));
            ("application/json", json!({ "listeRessources": { "ressource": listed } }).to_string())
        }
    };
    if !request.header("accept-encoding").map_or(format == Format::Json, accepts_gzip) {
        return Ok(Reply::new(content_type, body));
    }
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(body.as_bytes())?;
    Ok(Reply::new(content_type, gzip.finish()?).header("content-encoding", "gzip"))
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
