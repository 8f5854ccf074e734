//! The portal and the inter-site transfer (Interops §2.3.2.1).

use crate::{
    broker::{
        Outcome, Step, Visit,
        refusal::Code,
        request::{Request, SamlReply, Target},
        view::{Choice, View},
    },
    model::{Operator, Service},
    protocol::params::{self, Params},
};

impl Visit {
    pub async fn portal(&self) -> Outcome {
        let session = self.session().await?;
        // The links serve only a session from one of our own providers.
        if session.is_none_or(|session| self.provider(&session.identity.upstream.partner).is_none())
        {
            return self.route(Request::new(Target::Portal)).await;
        }
        let link = |path, param, value: &str, name: &String| Choice {
            value: params::with_params(&self.address(path), &[(param, value)]),
            name: name.clone(),
        };
        let services = self
            .services()
            .map(|(_, service)| link("/idp/transfer", "service", &service.audience, &service.name));
        let applications = self
            .policies()
            .applications()
            .map(|app| link("/sp/login", "target", app.url.as_str(), &app.name));
        let mut services: Vec<_> = services.chain(applications).collect();
        services.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(Step::Show(View::Portal { services }))
    }

    /// `/idp/transfer`: a VI that answers no request, with the service's URL as RelayState
    /// (Interops §3.6.3).
    pub async fn transfer(&self, params: &Params) -> Outcome {
        let audience = params.get("service").unwrap_or_default();
        let (operator, service) = self
            .services()
            .find(|(_, service)| service.audience == audience)
            .ok_or_else(|| Code::UnknownService.because("no convention has this service"))?;
        let party = self.party(&operator.partner()).await?;
        let reply = SamlReply {
            acs: party.sp()?.default_acs().ok_or_else(|| party.lacks("ACS"))?.to_owned(),
            partner: operator.partner(),
            in_response_to: None,
            subject: None,
            relay_state: Some(service.url.to_string())
                .filter(|url| party.rules.check_relay_state(Some(url)).is_ok()),
        };
        self.sign_on(Request::new(Target::Service { audience: audience.to_owned(), reply })).await
    }

    fn services(&self) -> impl Iterator<Item = (&Operator, &Service)> {
        let operators = self.policies().operators().filter(|operator| operator.is_service);
        operators
            .flat_map(|operator| operator.services.iter().map(move |service| (operator, service)))
    }
}
