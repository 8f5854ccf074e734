//! The list of a person's resources, which an ENT shows in its médiacentre.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    broker::{
        Channel, Visit,
        refusal::{Code, Refusal},
    },
    model::{PartnerId, PersonKey, Resource, normal_uai},
    protocol::{base64, params},
    rules::entitlement::entitlement,
};

impl Visit {
    /// `/ressources/{idENT}/{UAI}/{person}`, for the project's own provider alone.
    pub async fn resource_list(
        &self,
        project: &str,
        uai: &str,
        person: &str,
    ) -> Result<Value, Refusal> {
        if !matches!(&self.channel, Channel::Mutual(PartnerId::Provider(id)) if self.speaks_for(id, project))
        {
            return Err(Code::NotAuthorised.because("the caller does not speak for this project"));
        }
        let uai = normal_uai(uai);
        let member = self.member(&PersonKey::new(project, person), Some(&uai)).await?;
        let mut by_resource = BTreeMap::<_, Vec<_>>::new();
        for licence in self.directory().licences(&uai, None, &member.key).await? {
            by_resource.entry(licence.subscription.resource.clone()).or_default().push(licence);
        }
        let listed: Vec<_> = by_resource
            .iter()
            .filter_map(|(id, licences)| Some((self.policies().resource(id)?, licences)))
            .filter(|(resource, licences)| {
                entitlement(resource, &member.membership, licences, self.now).is_ok()
            })
            .map(|(resource, _)| self.listing(resource, project, &uai))
            .collect();
        Ok(json!({ "listeRessources": { "ressource": listed } }))
    }

    /// Clients expect every field, so those of the catalogue, which we do not hold, are empty.
    fn listing(&self, resource: &Resource, project: &str, uai: &str) -> Value {
        let entry = self.entry_url(&resource.id, Some(uai));
        let entry = params::with_params(&entry, &[("idENT", &base64::encode(project.as_bytes()))]);
        json!({
            "idRessource": resource.id,
            "idType": if resource.id.starts_with("ark:") { "ARK" } else { "" },
            "nomRessource": resource.title,
            "idEditeur": resource.platform,
            "nomEditeur": self.name_of(&resource.partner()),
            "distributeurTech": resource.platform,
            "validateurTech": resource.platform,
            "urlAccesRessource": entry,
            "urlVignette": "",
            "nomSourceEtiquetteGar": self.settings().name,
            "urlSourceEtiquette": "",
            "typePresentation": { "code": "", "nom": "" },
            "typePedagogique": [],
            "typologieDocument": [],
            "niveauEducatif": [],
            "domaineEnseignement": [],
        })
    }
}
