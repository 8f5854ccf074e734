//! A browser's request for a link or a sign-on, with the sign-in that it may need.

use super::{Checked, Credentials, Driver, Violation, checks::Release, logout::Report};
use crate::{
    flows::{
        harness::Page,
        model::{
            catalogue::{LOGIN_LIFETIME, Partner, Provider, Resource, User},
            oracle::Verdict,
            step::Request,
        },
    },
    model::Attributes,
};

const VI_ATTRIBUTES: &[&str] = &["NOM", "PAGM"];

/// A request that has been sent, and the page where it stands.
pub struct Tab {
    browser: usize,
    user: User,
    request: Request,
    /// It is chosen when the request arrives, before any sign-in.
    resource: Result<Option<Resource>, &'static str>,
    opened_at: u64,
    page: Page,
}

impl Driver<'_> {
    pub(super) async fn open(&mut self, browser: usize, user: User, request: Request) -> Tab {
        let resource = self.model.resource_of(browser, request);
        let page = self.browsers[browser].get(&self.url_of(request)).await;
        Tab { browser, user, request, resource, opened_at: self.model.now, page }
    }

    pub(super) async fn leave_open(&mut self, tab: Tab) -> Checked {
        if self.provider_at(&tab.page).is_none() {
            return self.resume(tab).await;
        }
        self.tabs.push(tab);
        Ok(())
    }

    pub(super) async fn resume(&mut self, tab: Tab) -> Checked {
        let Some(provider) = self.provider_at(&tab.page) else {
            let disturbed = self.settle().await;
            return self.conclude_without_sign_in(&tab, disturbed).await;
        };
        // Each ENT only knows its own people.
        let user =
            [tab.user, User::Zoe, User::Lina].into_iter().find(|it| it.provider() == provider);
        self.sign_in(Tab { user: user.unwrap(), ..tab }).await
    }

    fn provider_at(&self, page: &Page) -> Option<Provider> {
        let world = &self.appliance.world;
        let saml = (page.place() == world.ent.stub.url("/sso")).then_some(Provider::SamlEnt);
        saml.or((page.place() == world.oidc_ent.stub.url("/authorize")).then_some(Provider::OidcEnt))
    }

    async fn conclude_without_sign_in(&mut self, tab: &Tab, disturbed: bool) -> Checked {
        let provider = tab.request.school().map(|school| school.provider());
        let serves = |&id: &usize| {
            !matches!(tab.request, Request::Wayf(_))
                && provider.is_none_or(|it| it == self.model.sessions[id].user.provider())
        };
        let session = self.model.live_in(tab.browser).filter(serves);
        let may_sign_in = provider.is_some_and(|it| !self.model.policies.removed.contains(&it));
        if session.is_none() && may_sign_in && tab.resource.is_ok() && !disturbed {
            let kind = format!("{}: not sent to the identity provider", tab.request.label());
            return Err(Violation::new(kind, format!("{} {}", tab.page.url, tab.page.error())));
        }
        self.conclude(tab, session, disturbed).await
    }

    async fn sign_in(&mut self, mut tab: Tab) -> Checked {
        let Tab { browser, user, request, .. } = tab;
        let Some(school) = request.school() else {
            return Err(Violation::new(
                "a request with no school chose a provider",
                request.label(),
            ));
        };
        let (world, mut person) = (&self.appliance.world, user.person());
        person.uai = school.uai();
        let page = world.authenticate(&self.browsers[browser], tab.page, person).await;
        tab.page = self.visit_members(browser, page).await;
        let report = Report::read(&tab.page);
        if matches!(report, Report::Page { .. }) && tab.page.body.contains("id=\"next\"") {
            tab.page = self.browsers[browser].get(&tab.page.link("id=\"next\"")).await;
        }
        let disturbed = self.settle().await;

        let is_valid = user.schools().contains(&school)
            && self.model.now < tab.opened_at + LOGIN_LIFETIME
            && !self.model.policies.removed.contains(&user.provider());
        if !is_valid {
            return self.conclude(&tab, None, disturbed).await;
        }
        // Nobody knows how far a disturbed sign-in went, so the user signs in again.
        if disturbed {
            let again = self.open(browser, user, Request::Wayf(school)).await;
            let world = &self.appliance.world;
            let page = world.authenticate(&self.browsers[browser], again.page, person).await;
            let page = self.visit_members(browser, page).await;
            if page.url.path() != "/portal" && page.body.contains("id=\"next\"") {
                self.browsers[browser].get(&page.link("id=\"next\"")).await;
            }
            self.settle().await;
        }
        self.end_for_next_user(browser, user, &report, disturbed).await?;
        let session = self.model.sign_in(browser, user, school);
        if session == self.cookies.len() {
            self.cookies.push(self.browsers[browser].copy());
        }
        self.conclude(&tab, Some(session), disturbed).await
    }

    /// Judges the answer, given the session that serves the request.
    async fn conclude(&mut self, tab: &Tab, session: Option<usize>, disturbed: bool) -> Checked {
        let Tab { browser, user, request, .. } = *tab;
        let verdict = match (tab.resource, session) {
            (Err(why), _) => Verdict::Refuse(why),
            (_, None) => Verdict::Refuse("no session serves it"),
            (Ok(None), _) => Verdict::Grant,
            (Ok(Some(resource)), Some(id)) => {
                let school = self.model.school_of(id, Some(resource), request);
                self.model.may_open(self.model.sessions[id].user, school, resource)
            }
        };
        let answer = self.read_answer(request, &tab.page);
        self.check_decision(request.label(), verdict, answer.as_ref().err(), disturbed)?;
        let (Some(session), Ok(resource)) = (session, tab.resource) else { return Ok(()) };
        if let Ok((credentials, attributes)) = answer {
            return self.record(session, request, resource, credentials, &attributes);
        }
        if !disturbed || verdict.refuses() {
            return Ok(());
        }
        // The failed request may have left a trace in the session. The user follows the link again.
        self.keep_alive(session).await;
        if let Some(resource) = resource {
            if !matches!(request, Request::Link(..)) {
                self.model.fail_sign_on(session, resource);
            }
            if let Some(school) = request.school() {
                let again = self.open(browser, user, Request::Link(resource, school)).await;
                Box::pin(self.resume(again)).await?;
            }
        }
        Ok(())
    }

    fn record(
        &mut self,
        session: usize,
        request: Request,
        resource: Option<Resource>,
        credentials: Credentials,
        attributes: &Attributes,
    ) -> Checked {
        let school = self.model.school_of(session, resource, request);
        self.model.touch(session);
        resource.into_iter().for_each(|resource| self.model.enter(session, resource, request));
        let (partner, event) = match request {
            Request::Wayf(_) | Request::Link(..) => return Ok(()),
            Request::Cas(_) => (Partner::Cas, "issued"),
            Request::Oidc { .. } => (Partner::Oidc, "issued"),
            Request::Saml(_) => (Partner::Saml, "release"),
            Request::Member(member) => (member, "vi_issued"),
        };
        let native = matches!(request, Request::Oidc { native: true, .. });
        self.model.sign_on(session, partner, resource, native, school);
        self.credentials.push(credentials);
        self.expect_event(event, session, (partner, resource), attributes);
        let approved = resource.map_or(VI_ATTRIBUTES, |it| self.model.policies.attributes[&it]);
        let required = if event == "issued" { &[] } else { approved };
        Release { approved, required, school }.check(request.label(), attributes)
    }
}
