//! The whole catalogue, at `/ressourcesDiffusables`.

use std::collections::HashSet;

use chrono::SecondsFormat;
use serde_json::{Value, json};

use super::{
    error::ServiceError,
    format::{xml_record, xml_reply},
};
use crate::{
    broker::{
        context::{Channel, RequestContext},
        partners,
    },
    config::Policies,
    endpoint::{HttpRequest, Reply},
    model::{ProviderKind, Resource},
};

const NAMESPACE: &str = "http://gar.education.fr/schemas/init/0/1/";

/// Lists every resource to an ENT or a guichet, always in XML.
pub async fn serve(ctx: &RequestContext, _: &HttpRequest) -> Result<Reply, ServiceError> {
    let Channel::Mutual(caller) = &ctx.channel else { return Err(not_an_ent()) };
    let provider = partners::provider(ctx, caller);
    provider.filter(|it| it.kind != ProviderKind::Organism).ok_or_else(not_an_ent)?;

    let (snapshot, now) =
        (ctx.snapshot.clone(), ctx.now.to_rfc3339_opts(SecondsFormat::Secs, true));
    let write = move || {
        let policies = &snapshot.policies;
        let heads = HashSet::from_iter(policies.resources().flat_map(|it| &it.families));
        let listed: String = policies.resources().map(|it| as_xml(policies, it, &heads)).collect();
        xml_reply(format_args!(
            "<listeRessourcesDiffusables xmlns=\"{NAMESPACE}\">\n\
             <dateGeneration>{now}</dateGeneration>\n{listed}</listeRessourcesDiffusables>"
        ))
    };
    Ok(ctx.compute(write).await?)
}

/// The publisher's id and name. The platform's stand in for those that the policy does not give.
pub fn publisher<'a>(policies: &'a Policies, resource: &'a Resource) -> (&'a str, &'a str) {
    let catalogue = &resource.catalogue;
    (
        catalogue.publisher.as_deref().unwrap_or(&resource.platform),
        catalogue.publisher_name.as_deref().unwrap_or_else(|| platform_name(policies, resource)),
    )
}

fn as_xml(policies: &Policies, resource: &Resource, heads: &HashSet<&String>) -> String {
    let (publisher, publisher_name) = publisher(policies, resource);
    let distributors = resource.distributors.iter().filter_map(|id| policies.distributor(id));
    let distributors =
        distributors.map(|it| json!({ "distributeurCom": it.id, "nomDistributeurCom": it.name }));
    let is_head = heads.contains(&resource.id)
        || (resource.families.is_empty() && !resource.calls.is_empty());
    let member_of = Vec::from_iter(resource.families.iter().filter(|head| **head != resource.id));
    let fields = [
        ("idRessource", json!(resource.id)),
        ("nomRessource", json!(resource.title)),
        ("idEditeur", json!(publisher)),
        ("nomEditeur", json!(publisher_name)),
        ("distributeursCom", at_least_one(distributors.collect(), publisher, publisher_name)),
        ("distributeurTech", json!(resource.platform)),
        ("nomDistributeurTech", json!(platform_name(policies, resource))),
        ("affichable", json!(!resource.catalogue.is_unlisted)),
        ("diffusable", json!(resource.attributes_approved)),
        ("mereFamille", json!(is_head.then_some(true))),
        ("membreFamille", json!(member_of)),
    ];
    xml_record("ressourceDiffusable", &fields)
}

/// Clients expect a distributor. A resource that lists none is sold by its publisher.
fn at_least_one(distributors: Vec<Value>, publisher: &str, name: &str) -> Value {
    if distributors.is_empty() {
        return json!({ "distributeurCom": publisher, "nomDistributeurCom": name });
    }
    distributors.into()
}

fn platform_name<'a>(policies: &'a Policies, resource: &'a Resource) -> &'a str {
    policies.platform(&resource.platform).map_or(&resource.platform, |platform| &platform.name)
}

fn not_an_ent() -> ServiceError {
    ServiceError::forbidden("this service needs an ENT's client certificate")
}
