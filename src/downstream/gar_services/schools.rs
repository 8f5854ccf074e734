//! The list of schools, from which distributors learn each school's ENT.

use super::{caller, error::ServiceError, format::xml_reply};
use crate::{
    broker::context::RequestContext,
    endpoint::{HttpRequest, Reply},
    model::RegisteredSchool,
    protocol::{base64, xml::escape},
};

const NAMESPACE: &str = "http://www.atosworldline.com/listEtablissement/v1.0/";

/// Always answers in XML, as the GAR does.
pub async fn serve(ctx: &RequestContext, _: &HttpRequest) -> Result<Reply, ServiceError> {
    caller::distributor(ctx)?;
    let schools = ctx.directory().registered_schools().await?;
    let write = move || {
        let listed: String = schools.iter().map(as_xml).collect();
        xml_reply(format_args!(
            "<listEtablissement xmlns=\"{NAMESPACE}\">\n{listed}</listEtablissement>"
        ))
    };
    Ok(ctx.compute(write).await?)
}

/// Clients expect all sixteen children, empty when unknown.
fn as_xml(school: &RegisteredSchool) -> String {
    let (place, kind) = (&school.place, &school.place.classification);
    let project = base64::encode(school.project.as_bytes());
    let children = [
        ("uai", Some(&school.uai)),
        ("nature_uai", kind.nature.as_ref()),
        ("nature_uai_libe", kind.nature_name.as_ref()),
        ("type_uai", None),
        ("type_uai_libe", kind.type_name.as_ref()),
        ("commune", kind.commune_code.as_ref()),
        ("commune_libe", place.commune.as_ref()),
        ("academie", kind.academy.as_ref()),
        ("academie_libe", kind.academy_name.as_ref()),
        ("departement_insee_3", kind.department.as_ref()),
        ("departement_insee_3_libe", kind.department_name.as_ref()),
        ("appellation_officielle", Some(&school.name)),
        ("patronyme_uai", None),
        ("code_postal_uai", place.postcode.as_ref()),
        ("localite_acheminement_uai", place.commune.as_ref()),
        ("idENT", Some(&project)),
    ];
    let children = children.map(|(name, text)| {
        format!("    <{name}>{}</{name}>\n", escape(text.map_or("", String::as_str)))
    });
    format!("  <etablissement>\n{}  </etablissement>\n", children.concat())
}
