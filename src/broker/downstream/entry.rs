//! `/domaineGar`, the link to a resource (GAR §3.3).

use crate::{
    broker::{
        Outcome, Step, Visit,
        access::Pass,
        refusal::{Code, Refusal},
        request::{Delivery, Hints, Request, Target},
    },
    model::{Resource, normal_uai},
    protocol::{
        base64,
        params::{self, Params},
    },
    rules::routing::Population,
};

impl Visit {
    /// Auth001. `idENT` is ignored: the school decides.
    pub async fn enter(&self, params: &Params) -> Outcome {
        let resource = self.named_resource(params)?;
        let resource =
            resource.ok_or_else(|| Code::MissingResource.because("no idRessource and no idSrc"))?;
        let grain = params.owned("grain").or_else(|| params.owned("Grain"));
        let target =
            Target::Resource { id: resource.id.clone(), delivery: Delivery::Entry { grain } };
        self.sign_on(Request { hints: hints(params), ..Request::new(target) }).await
    }

    /// Auth012 and Auth013.
    pub(in crate::broker) async fn lead_to_resource(
        &self,
        pass: &Pass<'_>,
        grain: Option<&str>,
    ) -> Outcome {
        let Resource { id, url, .. } = pass.resource;
        // The seat is taken when the resource signs on, which it may never do.
        self.check_seat(&pass.member.key, &pass.pools).await?;
        self.use_session(&pass.session.id, |session| {
            pass.note_school(session);
            session.enter(id, &pass.member.membership.uai);
        })
        .await?;
        Ok(Step::Redirect(match grain {
            Some(grain) => params::with_params(url.as_str(), &[("grain", grain)]),
            None => url.to_string(),
        }))
    }

    pub(in crate::broker) fn entry_url(&self, resource: &str, school: Option<&str>) -> String {
        let school = school.map(|uai| base64::encode(uai.as_bytes()));
        let mut query = vec![("idRessource", resource)];
        query.extend(school.as_deref().map(|school| ("idEtab", school)));
        params::with_params(&self.address("/domaineGar"), &query)
    }

    /// RGidRessource. Links in the wild put either spelling in either parameter, and leave `+`
    /// unescaped.
    pub(super) fn named_resource(&self, params: &Params) -> Result<Option<&Resource>, Refusal> {
        let Some(id) = params.get("idRessource").or(params.get("idSrc")) else { return Ok(None) };
        let unescaped = id.replace(' ', "+");
        let resource = self
            .resource(id)
            .or_else(|_| self.resource(&unescaped))
            .or_else(|unknown| self.resource(&decode(&unescaped).ok_or(unknown)?));
        resource.map(Some)
    }
}

pub(super) fn hints(params: &Params) -> Hints {
    // A UAI in clear has nine characters, which no base64 has.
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

fn decode(text: &str) -> Option<String> {
    String::from_utf8(base64::decode(text)?).ok()
}
