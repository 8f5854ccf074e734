//! What partners' servers do later with a ticket, a code or a token.

use serde_json::Value;

use super::{Checked, Credentials, Driver, checks::Release, pick};
use crate::{
    flows::{
        harness::{Tokens, claims_of},
        model::catalogue::{Partner, Resource},
    },
    model::Attributes,
};

const PROTOCOL_CLAIMS: [&str; 5] = ["sub", "id", "auth_time", "client_id", "service"];

impl Driver<'_> {
    pub(super) async fn redeem(&mut self, back: usize) -> Checked {
        let Some(id) = self.holder(back, |it| it.code.is_some()) else { return Ok(()) };
        let code = self.credentials[id].code.clone().unwrap();
        let Some(client) = &self.credentials[id].client else {
            return self.validate(id, &code).await;
        };
        let answer = client.redeem(&code).await;
        let (verdict, disturbed) = (self.model.may_redeem(id), self.settle().await);
        self.check_decision("code exchange", verdict, answer.as_ref().err(), disturbed)?;
        let sign_on = &mut self.model.sign_ons[id];
        match answer {
            Ok(tokens) => {
                (sign_on.redeemed, sign_on.doubtful) = (true, false);
                self.keep_tokens(id, tokens);
            }
            Err(_) if sign_on.redeemed && !disturbed && !self.is_unapproved(id) => {
                self.model.sign_ons[id].revoked = true;
            }
            Err(_) => self.model.sign_ons[id].doubtful = true,
        }
        Ok(())
    }

    pub(super) async fn refresh(&mut self, back: usize) -> Checked {
        let Some(id) = self.holder(back, |it| it.tokens.is_some()) else { return Ok(()) };
        let Credentials { client, tokens, .. } = &self.credentials[id];
        let answer = client.as_ref().unwrap().refresh(tokens.as_ref().unwrap()).await;
        let (verdict, disturbed) = (self.model.may_refresh(id), self.settle().await);
        self.check_decision("refresh", verdict, answer.as_ref().err(), disturbed)?;
        let session = self.model.sign_ons[id].session;
        self.model.sign_ons[id].doubtful = answer.is_err();
        match answer {
            Ok(tokens) => {
                self.model.touch(session);
                self.keep_tokens(id, tokens);
            }
            Err(_) => self.keep_alive(session).await,
        }
        Ok(())
    }

    pub(super) async fn userinfo(
        &mut self,
        back: usize,
        wanted: Option<Resource>,
        mode: &str,
    ) -> Checked {
        let Some(id) = self.holder(back, |it| it.access_token.is_some()) else { return Ok(()) };
        let (sign_on, token) = (&self.model.sign_ons[id], &self.credentials[id].access_token);
        let (session, school, own) = (sign_on.session, sign_on.school, sign_on.resource.unwrap());
        let (client, wanted) = (&self.appliance.world.oidc, wanted.unwrap_or(own));
        let page = client.userinfo(token.as_ref().unwrap(), &wanted.name(), mode).await;
        let verdict = self.model.may_ask_userinfo(id, wanted, mode);
        let refusal = (page.status != 200).then(|| format!("{} {}", page.status, page.body));
        let reports = mode == "wsraa";
        let label = if reports { "userinfo for wsraa" } else { "userinfo" };
        let disturbed = self.settle().await;
        self.check_decision(label, verdict, refusal.as_ref(), disturbed)?;

        let opens_another = !reports && ![own, Resource::Clavier].contains(&wanted);
        if opens_another && !verdict.refuses() && (refusal.is_none() || disturbed) {
            self.model.take_seat(session, wanted, refusal.is_none());
            self.keep_alive(session).await;
        }
        if refusal.is_some() {
            return Ok(());
        }
        let (resource, attributes) = (if reports { own } else { wanted }, claims(&page.json()));
        self.expect_event("release", session, (resource.platform(), Some(resource)), &attributes);
        let mut approved = self.model.policies.attributes[&resource].to_vec();
        approved.retain(|name| !reports || ["IDO", "UAI"].contains(name));
        Release { approved: &approved, required: &approved, school }.check(label, &attributes)
    }

    async fn validate(&mut self, id: usize, ticket: &str) -> Checked {
        const LABEL: &str = "ticket validation";
        let resource = self.model.sign_ons[id].resource.unwrap();
        let answer = self.appliance.world.cas.validate(&resource.name(), ticket).await;
        let (verdict, disturbed) = (self.model.may_redeem(id), self.settle().await);
        self.check_decision(LABEL, verdict, answer.as_ref().err(), disturbed)?;
        let sign_on = &mut self.model.sign_ons[id];
        // Any attempt spends a ticket (CAS §3.1.1), unless a store error comes first.
        sign_on.doubtful = answer.is_err() && disturbed && !sign_on.redeemed;
        sign_on.redeemed |= !sign_on.doubtful;
        let Ok(answer) = answer else { return Ok(()) };

        let (session, school, then) = (sign_on.session, sign_on.school, sign_on.attributes);
        let attributes = answer.attributes;
        self.credentials[id].access_token = attributes.get("ACCESS_TOKEN").map(|it| it.concat());
        self.expect_event("release", session, (Partner::Cas, Some(resource)), &attributes);
        let approved = self.model.policies.attributes[&resource];
        let required = Vec::from_iter(approved.iter().copied().filter(|name| then.contains(name)));
        Release { approved, required: &required, school }.check(LABEL, &attributes)
    }

    fn keep_tokens(&mut self, id: usize, tokens: Tokens) {
        let (sign_on, held) = (&self.model.sign_ons[id], &mut self.credentials[id]);
        // An app has no server to tell.
        if !sign_on.native {
            held.handle = claims_of(&tokens.id_token)["sid"].as_str().map(Into::into);
        }
        (held.access_token, held.tokens) = (Some(tokens.access_token.clone()), Some(tokens));
        let (session, target) = (sign_on.session, (Partner::Oidc, sign_on.resource));
        self.expect_event("issued", session, target, &Attributes::new());
    }

    fn is_unapproved(&self, id: usize) -> bool {
        self.model.policies.unapproved.contains(&self.model.sign_ons[id].resource.unwrap())
    }

    fn holder(&self, back: usize, holds: impl Fn(&Credentials) -> bool) -> Option<usize> {
        pick((0..self.credentials.len()).filter(|&id| holds(&self.credentials[id])).collect(), back)
    }
}

/// The attributes among userinfo's claims.
fn claims(userinfo: &Value) -> Attributes {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let values = |value: &Value| match value {
        Value::Array(values) => values.iter().map(text).collect(),
        lone => vec![text(lone)],
    };
    let all = userinfo.as_object().unwrap().iter();
    let attributes = all.filter(|(name, _)| !PROTOCOL_CLAIMS.contains(&name.as_str()));
    attributes.map(|(name, value)| (name.clone(), values(value))).collect()
}
