//! The discovery service (Interops §2.2, §3.3), and our own entry in the common cookie.

use url::Url;

use super::{
    Outcome, Step, Visit,
    attempt::Parked,
    cookies::Cookie,
    refusal::{Code, Refusal},
    request::Request,
    view::{Choice, Form, View},
};
use crate::{
    model::{Operator, Service, is_protected},
    protocol::{
        discovery::{self, CommonCookie, Fault, WritePolicy},
        params::{self, Params},
    },
    rules::addresses,
};

#[derive(Clone, Copy)]
enum Caller<'a> {
    Ourselves,
    Member(&'a Operator),
}

impl Visit {
    /// `/discovery`. `chosen` is the operator picked on the active page.
    pub async fn read_operator(&self, params: &Params, chosen: Option<&str>) -> Outcome {
        if !self.settings().discovery.read {
            return Err(Code::NotFound.because("this discovery service does not read"));
        }
        let caller = self.caller(params, &self.settings().sp_entity_id, |member| member.is_service);
        let back = self.return_url(params, caller.ok()).await?;
        let id_param = params.get("returnIDParam").unwrap_or("entityID");
        if id_param == "status" {
            return Err(Code::BadRequest.because("returnIDParam cannot be `status`"));
        }
        let answer = |result| Ok(Step::Redirect(discovery::read_answer(&back, id_param, result)));

        if let Err(fault) = caller {
            return answer(Err(fault));
        }
        if params.get("policy").is_some_and(|policy| policy != discovery::SINGLE_POLICY) {
            return answer(Err(Fault::UnknownPolicy));
        }
        if let Some(chosen) = chosen {
            if !self.is_authentication_operator(chosen) {
                return answer(Err(Fault::UnknownEntityId));
            }
            if self.settings().discovery.write {
                self.write_common_cookie(WritePolicy::Append, chosen);
            }
            return answer(Ok(chosen));
        }
        let cookie = self.common_cookie();
        match cookie.latest_first().find(|id| self.is_authentication_operator(id)) {
            Some(operator) => answer(Ok(operator)),
            None if params.get("isPassive") == Some("true") => answer(Ok("")),
            None => Ok(Step::Show(self.operator_page(params))),
        }
    }

    /// `/discovery/write`.
    pub async fn write_operator(&self, params: &Params) -> Outcome {
        if !self.settings().discovery.write {
            return Err(Code::NotFound.because("this discovery service does not write"));
        }
        let own_id = &self.settings().entity_id;
        let caller = self.caller(params, own_id, |member| member.is_authentication);
        let back = self.return_url(params, caller.ok()).await?;
        let result = caller.and_then(|caller| {
            let entity_id = match caller {
                Caller::Ourselves => own_id,
                Caller::Member(member) => &member.peer.entity_id,
            };
            self.write_common_cookie(WritePolicy::parse(params.get("policy"))?, entity_id);
            Ok(())
        });
        Ok(Step::Redirect(discovery::write_answer(&back, result)))
    }

    /// Interops §2.2.1, after a sign-in. Gives the detour to make when the cookie is elsewhere.
    pub(super) async fn record_ourselves(
        &self,
        session: &str,
        request: &Request,
    ) -> Result<Option<Step>, Refusal> {
        let Some(service) = self.change_own_entry(WritePolicy::Append) else { return Ok(None) };
        let parked = Parked::SignedIn { request: request.clone(), session: session.to_owned() };
        let back = self.park(parked).await?;
        Ok(Some(Step::Redirect(params::with_params(&service, &[("return", &back)]))))
    }

    /// Changes the cookie here, or gives the address that does, still lacking its `return`.
    pub(super) fn change_own_entry(&self, policy: WritePolicy) -> Option<String> {
        let settings = self.settings();
        if let Some(service) = &settings.discovery.write_url {
            let change = [("entityID", &*settings.entity_id), ("policy", policy.as_str())];
            return Some(params::with_params(service.as_str(), &change));
        }
        if settings.discovery.write {
            self.write_common_cookie(policy, &settings.entity_id);
        }
        None
    }

    /// The appliance is on offer too, unless it has no provider to authenticate anyone with.
    pub(super) fn authentication_operators(&self) -> Vec<Choice> {
        let members = self.policies().operators().filter(|member| member.is_authentication);
        let mut operators: Vec<_> = members
            .map(|member| Choice {
                value: member.peer.entity_id.clone(),
                name: member.name.clone(),
            })
            .collect();
        operators.sort_by(|a, b| a.name.cmp(&b.name));
        if operators.is_empty() || self.policies().providers().next().is_some() {
            let (value, name) = (self.settings().entity_id.clone(), self.settings().name.clone());
            operators.insert(0, Choice { value, name });
        }
        operators
    }

    pub(super) fn is_authentication_operator(&self, entity_id: &str) -> bool {
        entity_id == self.settings().entity_id
            || self.policies().operator(entity_id).is_some_and(|member| member.is_authentication)
    }

    fn caller(
        &self,
        params: &Params,
        own_id: &str,
        has_role: fn(&Operator) -> bool,
    ) -> Result<Caller<'_>, Fault> {
        let entity_id = params.get("entityID").ok_or(Fault::MissingEntityId)?;
        if entity_id == own_id {
            return Ok(Caller::Ourselves);
        }
        let member = self.policies().operator(entity_id).filter(|member| has_role(member));
        member.map(Caller::Member).ok_or(Fault::UnknownEntityId)
    }

    /// Even an error status goes only to a host of the caller's convention, or of any convention
    /// when the caller is not a member.
    async fn return_url(
        &self,
        params: &Params,
        caller: Option<Caller<'_>>,
    ) -> Result<String, Refusal> {
        let member = match caller {
            Some(Caller::Member(member)) => Some(member),
            _ => None,
        };
        let Some(given) = params.get("return") else { return self.default_return(member).await };
        let url = addresses::parse(given).filter(is_protected);
        let allowed = match (&url, member) {
            (None, _) => false,
            (Some(url), Some(member)) => self.is_host_of(member, url).await,
            (Some(url), None) => self.is_host_of_the_sphere(url).await,
        };
        url.filter(|_| allowed).map(String::from).ok_or_else(|| {
            Code::UnregisteredAddress.because("the return address is outside the conventions")
        })
    }

    async fn default_return(&self, member: Option<&Operator>) -> Result<String, Refusal> {
        let mut url = member.and_then(|member| member.default_return.clone()).map(String::from);
        if let (None, Some(member)) = (&url, member) {
            let party = self.party(&member.partner()).await.ok();
            url = party.and_then(|party| party.sp().ok()?.discovery_responses.first().cloned());
        }
        url.or_else(|| self.settings().discovery.default_return.clone().map(String::from))
            .ok_or_else(|| Code::BadRequest.because("no return address, and none by default"))
    }

    async fn is_host_of_the_sphere(&self, url: &Url) -> bool {
        for member in self.policies().operators() {
            if self.is_host_of(member, url).await {
                return true;
            }
        }
        url.origin() == self.settings().url.origin()
    }

    async fn is_host_of(&self, member: &Operator, url: &Url) -> bool {
        let Some(host) = url.host_str() else { return false };
        let mut registered =
            member.services.iter().map(|Service { url, .. }| url).chain(&member.default_return);
        member.return_domains.iter().any(|domain| addresses::is_in_domain(host, domain))
            || registered.any(|url| url.host_str() == Some(host))
            || self.party(&member.partner()).await.is_ok_and(|party| {
                let mut locations = party.metadata.entity.locations().filter_map(addresses::parse);
                locations.any(|location| location.host_str() == Some(host))
            })
    }

    fn operator_page(&self, params: &Params) -> View {
        let hidden = ["entityID", "return", "returnIDParam", "policy"]
            .into_iter()
            .filter_map(|name| Some((name, params.owned(name)?)))
            .collect();
        // A relative action stays on the common domain, under whichever name we were reached.
        let form = Form { action: "/discovery".to_owned(), hidden };
        View::ChooseOperator { form, operators: self.authentication_operators() }
    }

    fn common_cookie(&self) -> CommonCookie {
        CommonCookie::parse(self.cookie(Cookie::Common).unwrap_or_default())
    }

    fn write_common_cookie(&self, policy: WritePolicy, entity_id: &str) {
        let mut cookie = self.common_cookie();
        cookie.apply(policy, entity_id);
        self.set_cookie(Cookie::Common, &cookie.value());
    }
}
