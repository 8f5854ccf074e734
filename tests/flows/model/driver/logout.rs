//! Sets off logouts, and checks that the sessions are over.

use super::{Checked, Driver, Violation};
use crate::flows::{
    harness::{Browser, Form, Page, SLO, between, is_signed_in, logout_request, saml, with_params},
    logout::logout_token,
    model::{
        catalogue::{Provider, User},
        oracle::Notice,
        step::Trigger,
    },
};

/// A logout message. It is written once, so that the very same message can be sent again.
enum Message {
    Get(String),
    Post(Form),
    Frame(String),
    Soap(String),
    Token(String),
    Command(User),
}

/// What the user or the initiator learns from a logout.
#[derive(Debug)]
pub enum Report {
    Page {
        confirmed: Vec<String>,
        unconfirmed: Vec<String>,
        warns: bool,
    },
    /// A LogoutResponse, with `Success` alone or with `PartialLogout`.
    Response {
        complete: bool,
    },
    /// It was accepted, and says nothing of the participants.
    Silent,
    Error,
}

impl Driver<'_> {
    pub(super) async fn logout(&mut self, browser: usize, trigger: Trigger) -> Checked {
        let Some(own) = self.model.latest[browser] else {
            return self.logout_without_session(browser).await;
        };
        let Some(message) = self.message(own, trigger) else { return Ok(()) };
        let is_by_cookie = matches!(trigger, Trigger::LogoutPage | Trigger::NativeApp);
        let sessions = match trigger {
            Trigger::LogoutPage | Trigger::NativeApp | Trigger::Member(_) => {
                Vec::from_iter(self.model.live_in(browser))
            }
            // The ENTs have one session for a person, whichever the browser.
            _ => self.model.live_of(self.model.sessions[own].user),
        };
        let mut report = self.send(browser, &message).await;
        let disturbed = self.settle().await;
        if disturbed && matches!(report, Report::Error) {
            report = self.send(browser, &message).await;
            self.settle().await;
        }
        if let Trigger::Member(initiator) = trigger {
            // The initiator has the browser in hand, so it ends all that this person has open there.
            let (all, user) = (&self.model.sessions, self.model.sessions[own].user);
            let is_here = |id: usize| (all[id].browser, all[id].user) == (browser, user);
            for sign_on in self.model.sign_ons.iter_mut().filter(|it| it.partner == initiator) {
                if sign_on.session == own
                    || (is_here(sign_on.session) && sign_on.notice == Notice::NotSent)
                {
                    sign_on.notice = Notice::Accepted;
                }
            }
        }
        if disturbed {
            self.disturb(browser);
        }
        let label = format!("{trigger:?}");
        self.end(&sessions, disturbed, &label).await?;
        if !disturbed && !sessions.is_empty() && matches!(report, Report::Error) {
            return Err(Violation::new(format!("{label}: the logout ends on an error"), ""));
        }
        self.check_report(&sessions, &report, disturbed)?;
        // Whatever else it leaves out about a session that was over, it must not confirm falsely.
        if is_by_cookie && sessions.is_empty() {
            self.check_report(&[own], &report, true)?;
        }
        let is_carried = matches!(message, Message::Get(_) | Message::Post(_));
        if is_by_cookie || (is_carried && sessions.contains(&own)) {
            self.check_members_were_visited(browser, &sessions, &label)?;
        }
        Ok(())
    }

    /// A sign-in logs out whoever else used the browser.
    pub(super) async fn end_for_next_user(
        &mut self,
        browser: usize,
        next: User,
        report: &Report,
        disturbed: bool,
    ) -> Checked {
        const LABEL: &str = "another person's sign-in";
        if self.model.latest[browser].is_none_or(|id| self.model.sessions[id].user == next) {
            return Ok(());
        }
        if disturbed {
            self.disturb(browser);
        }
        let sessions = Vec::from_iter(self.model.live_in(browser));
        self.end(&sessions, disturbed, LABEL).await?;
        self.check_report(&sessions, report, disturbed)?;
        self.check_members_were_visited(browser, &sessions, LABEL)
    }

    /// Records that these sessions have ended, and checks that their cookies open nothing.
    pub(super) async fn end(&mut self, sessions: &[usize], disturbed: bool, why: &str) -> Checked {
        for &id in sessions {
            let session = &mut self.model.sessions[id];
            session.ended_by = Some(why.into());
            session.disturbed |= disturbed;
        }
        for &id in sessions {
            if is_signed_in(&self.appliance.world, &self.cookies[id]).await {
                let after = if disturbed { ", after a store error" } else { "" };
                let kind = format!("{why}: the session lives on{after}");
                return Err(Violation::new(kind, format!("{:?}'s", self.model.sessions[id].user)));
            }
        }
        Ok(())
    }

    /// A store error may interrupt the logout of any session that the browser has had.
    fn disturb(&mut self, browser: usize) {
        let sessions = self.model.sessions.iter_mut().filter(|it| it.browser == browser);
        sessions.for_each(|session| session.disturbed = true);
    }

    async fn logout_without_session(&mut self, browser: usize) -> Checked {
        let report = self.send(browser, &Message::Get(self.appliance.world.at("/logout"))).await;
        if self.settle().await || matches!(report, Report::Page { warns: true, .. }) {
            return Ok(());
        }
        Err(Violation::new("a logout with no session gives no warning", format!("{report:?}")))
    }

    /// Writes the message that starts a logout, or `None` if its sender takes no part in the
    /// session.
    fn message(&self, session: usize, trigger: Trigger) -> Option<Message> {
        let (world, user) = (&self.appliance.world, self.model.sessions[session].user);
        let all = self.model.sign_ons.iter().zip(&self.credentials);
        let mut sign_ons = all.filter(|(it, _)| it.session == session);
        let (key, id, slo) = (&*world.ent.key, user.person().id, world.at("/sp/slo"));
        let request = |to: &str| {
            let (name, index) = (format!("name-{id}"), format!("index-{id}"));
            logout_request(&world.ent.entity_id, world.clock.now(), to, &name, &index)
        };
        let sid = format!("sid-{id}");
        let named = [("iss", &*world.oidc_ent.stub.origin), ("sid", &sid)];
        let front = with_params(&world.at("/rp/logout/front"), &named);
        Some(match (trigger, user.provider()) {
            (Trigger::LogoutPage, _) => Message::Get(world.at("/logout")),
            (Trigger::NativeApp, _) => {
                sign_ons.find(|(it, _)| it.native)?;
                Message::Get(world.at("/oidc/oidcLogout?client_id=app"))
            }
            (Trigger::Member(partner), _) => {
                let vi = sign_ons.rfind(|(it, _)| it.partner == partner)?.1.vi.as_ref()?;
                let member = self.appliance.member(partner);
                Message::Get(member.send(SLO, &member.logout_request(vi)))
            }
            (Trigger::Operator, _) => Message::Command(user),
            (Trigger::ProviderRedirect, Provider::SamlEnt) => {
                Message::Get(saml::redirect(&slo, &request(&slo), None, Some(key)))
            }
            (Trigger::ProviderEmbedded, Provider::SamlEnt) => {
                Message::Post(saml::post(&slo, &saml::sign(&request(&slo), key), None))
            }
            (Trigger::ProviderBackChannel, Provider::SamlEnt) => {
                Message::Soap(saml::soap(&saml::sign(&request(&world.at("/sp/slo/soap")), key)))
            }
            (Trigger::ProviderRedirect, Provider::OidcEnt) => Message::Get(front),
            (Trigger::ProviderEmbedded, Provider::OidcEnt) => Message::Frame(front),
            (Trigger::ProviderBackChannel, Provider::OidcEnt) => {
                Message::Token(logout_token(world, |_| ()))
            }
        })
    }

    async fn send(&mut self, browser: usize, message: &Message) -> Report {
        let (world, server) = (&self.appliance.world, Browser::new());
        let page = match message {
            Message::Get(url) => self.browsers[browser].get(url).await,
            Message::Post(form) => self.browsers[browser].submit(form).await,
            Message::Frame(url) => server.fetch(url, &[("sec-fetch-dest", "iframe")]).await,
            Message::Soap(xml) => server.post_xml(&world.at("/sp/slo/soap"), xml).await,
            Message::Token(token) => {
                server.post(&world.at("/rp/logout/back"), &[], &[("logout_token", token)]).await
            }
            Message::Command(user) if self.appliance.end_sessions(*user).await => {
                return Report::Silent;
            }
            Message::Command(_) => return Report::Error,
        };
        Report::read(&self.visit_members(browser, page).await)
    }
}

impl Report {
    pub fn read(page: &Page) -> Self {
        let carried = page.param("SAMLResponse").filter(|_| page.url.path() == "/slo");
        let xml = carried.map_or(page.body.clone(), |_| saml::received(page).xml().into());
        let list = |id: &str| {
            let list = between(&page.body, &format!("<ul id=\"{id}\""), "</ul>");
            let items = list.unwrap_or_default().split("<li>").skip(1);
            // One line may name several resources of a platform.
            let names = items.flat_map(|item| item.split('<').next().unwrap().split(", "));
            Vec::from_iter(names.map(str::to_owned))
        };
        let (confirmed, unconfirmed) = (list("confirmed"), list("unconfirmed"));
        let warns = page.body.contains("notice warning");
        match &*saml::status_of(&xml) {
            _ if page.status >= 400 => Self::Error,
            "" if page.status != 200 || (confirmed.is_empty() && !warns) => Self::Silent,
            "" => Self::Page { confirmed, unconfirmed, warns },
            "Success" => Self::Response { complete: true },
            status if status.ends_with("/PartialLogout") => Self::Response { complete: false },
            _ => Self::Error,
        }
    }
}
