//! The part of a logout that a browser carries: to each member, then back to where it began.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Ended, saml_asked::Question};
use crate::{
    broker::{
        Outcome, Step, Visit,
        cookies::Cookie,
        records::Record,
        refusal::{Code, Refusal},
        saml::Role,
        view::{Choice, Farewell, View},
    },
    model::{Link, Notice, PartnerId, ProviderKind, Session, Upstream},
    pki::random,
    protocol::{
        discovery::WritePolicy,
        params::{self, Params},
        saml::OpenSessions,
    },
    store::sessions::RecordKind,
};

/// After this long a tour is abandoned, and its members are left to the courier.
const LIFETIME: Duration = Duration::from_secs(120);
/// Browsers give up after 20 redirects, and a stop takes two or more.
const STOPS_BETWEEN_PAUSES: usize = 4;

/// Where the browser goes last.
#[derive(Clone, Serialize, Deserialize)]
pub enum Finish {
    /// To this registered address if all went well, else to our page with a link to it.
    Page { next: Option<String> },
    /// Like `Page`, but the user must first learn that the ENT is still open (GAR §6.7).
    App { next: Option<String> },
    /// To an OpenID provider that will not send the browser back. It is told whoever failed to
    /// confirm, since its session would open all the others again (GAR §6.2).
    Provider { url: String },
    /// To the partner that asked, with a LogoutResponse.
    Answer(Question),
}

/// Whether the logout also goes back to where the session came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Upward {
    /// It came from there.
    No,
    /// To an authentication operator, or to an organism's own provider.
    WithinTheSphere,
    /// To an ENT or a guichet as well (GAR §6.7).
    Always,
}

#[derive(Serialize, Deserialize)]
struct Tour {
    stops: Vec<Stop>,
    /// What was known before the browser set off.
    farewell: Farewell,
    finish: Finish,
    /// Whether a return address must wait until the user has read the last page.
    #[serde(default)]
    must_show: bool,
    /// The sessions whose ended records, if any, are kept until the tour is over.
    #[serde(default)]
    sessions: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Stop {
    /// Travels as RelayState or `state`, and names the stop's [`Call`].
    handle: String,
    at: Place,
}

#[derive(Serialize, Deserialize)]
enum Place {
    Member(Notice),
    /// The session's upstream, then its earlier sign-ins.
    Upstream(Upstream, Vec<Upstream>),
}

/// A stop that the browser has been sent to.
#[derive(Serialize, Deserialize)]
pub struct Call {
    tour: String,
    pub partner: PartnerId,
    /// Unset toward an OpenID provider.
    pub request_id: Option<String>,
    framed: bool,
    confirmed: Option<bool>,
    /// What the partner says is still open on its side.
    #[serde(default)]
    pub open: OpenSessions,
}

impl Record for Tour {
    const SHELF: RecordKind = RecordKind::Logout;
    const KIND: &'static str = "tour.1";
}

impl Record for Call {
    const SHELF: RecordKind = RecordKind::Logout;
    const KIND: &'static str = "call.1";
}

impl Visit {
    /// `/logout/continue`.
    pub async fn continue_logout(&self, params: &Params) -> Outcome {
        self.advance(params.get("tour").unwrap_or_default(), true).await
    }

    /// Tells the participants of sessions that have just ended, with a browser at hand.
    pub(super) async fn set_off(
        &self,
        ended: Vec<Ended>,
        upward: Upward,
        finish: Finish,
    ) -> Outcome {
        let tour = self.plan(ended, upward, finish).await?;
        if self.session().await?.is_none() {
            self.clear_cookie(Cookie::Application);
        }
        let forget = self.settings().logout.forget_operator;
        let detour = forget.then(|| self.change_own_entry(WritePolicy::Remove)).flatten();
        if tour.stops.is_empty() && detour.is_none() {
            return self.conclude(tour).await;
        }
        let handle = random::token();
        self.put(&handle, &tour, LIFETIME).await?;
        self.set_cookie(Cookie::Logout, &handle);
        match detour {
            Some(service) => Ok(Step::Redirect(params::with_params(
                &service,
                &[("return", &self.tour_url(&handle))],
            ))),
            None => self.advance(&handle, true).await,
        }
    }

    /// The tour that this browser was stranded in, if any.
    pub(super) async fn resume_tour(&self) -> Result<Option<Step>, Refusal> {
        match self.cookie(Cookie::Logout) {
            Some(handle) if self.peek::<Tour>(handle).await?.is_some() => {
                self.advance(handle, true).await.map(Some)
            }
            _ => Ok(None),
        }
    }

    /// A stop that has been called at, and has not answered yet.
    pub(super) async fn open_call(&self, handle: &str) -> Result<Call, Refusal> {
        let call = self.peek::<Call>(handle).await?.filter(|call| call.confirmed.is_none());
        call.ok_or_else(|| Code::InvalidMessage.because("no logout is waiting for this answer"))
    }

    pub(super) async fn answered(&self, handle: &str, mut call: Call, confirmed: bool) -> Outcome {
        call.confirmed = Some(confirmed);
        self.put(handle, &call, LIFETIME).await?;
        let tour = self.tour(&call.tour).await?;
        if let Some(Stop { at: Place::Member(notice), .. }) =
            tour.stops.iter().find(|stop| stop.handle == handle)
        {
            self.settle(notice, if confirmed { Ok(()) } else { Err("it did not confirm") }).await?;
        }
        if call.framed {
            Ok(Step::Show(View::LogoutFrameDone))
        } else {
            self.advance(&call.tour, false).await
        }
    }

    /// Sends off the back-channel notices, and lists the stops for the rest.
    async fn plan(
        &self,
        ended: Vec<Ended>,
        upward: Upward,
        finish: Finish,
    ) -> Result<Tour, Refusal> {
        let (mut stops, mut dispatches) = (Vec::new(), Vec::new());
        for ended in &ended {
            for notice in ended.notices.iter().cloned() {
                if self.is_told_by_browser(&notice.partner).await {
                    self.sessions().postpone_notice(&notice, self.now + LIFETIME).await?;
                    stops.push(Stop::at(Place::Member(notice)));
                } else {
                    dispatches.push(self.dispatch(notice));
                }
            }
            dispatches.extend(self.unconfirmed_earlier(ended));
        }
        let no_session = ended.is_empty();
        let farewell = Farewell { no_session, ..self.confirmations(dispatches).await };
        // A session too old to be remembered may have come from an operator that is still open.
        let had_session = self.cookie(Cookie::Session).or(self.cookie(Cookie::Ended)).is_some();
        let must_show =
            no_session && had_session && upward != Upward::No && self.has_upstream_in_sphere();
        let sessions = ended.iter().map(|ended| ended.session.id.clone()).collect();
        let mut tour = Tour { stops, farewell, finish, must_show, sessions };
        for ended in &ended {
            self.add_applications(&mut tour.farewell, &ended.session);
        }
        if upward != Upward::No {
            self.add_upstreams(&mut tour, &ended, upward).await;
        }
        Ok(tour)
    }

    /// `/auth` refuses from the moment the session ends, so they need no telling.
    fn add_applications(&self, farewell: &mut Farewell, session: &Session) {
        let guests = session
            .participants
            .iter()
            .filter(|guest| matches!(guest.link, Link::Application { .. }));
        for application in guests.filter_map(|guest| self.policies().application(&guest.target)) {
            farewell.add(application.name.clone(), true);
        }
    }

    /// Each provider or operator that the sessions came from is asked once, or named as open.
    async fn add_upstreams(&self, tour: &mut Tour, ended: &[Ended], upward: Upward) {
        let sessions = ended.iter().map(|ended| &ended.session);
        let open = sessions.filter(|it| it.ended.is_none_or(|ended| ended.upstream_open));
        let mut upstreams = Vec::from_iter(open.flat_map(|it| it.upstreams().cloned()));
        while let Some(latest) = upstreams.first().cloned() {
            let same = upstreams.extract_if(.., |other| other.partner == latest.partner);
            let earlier = same.skip(1).collect();
            self.add_upstream(tour, latest, earlier, upward).await;
        }
    }

    /// The identity provider comes last, because it may not send the browser back.
    async fn add_upstream(
        &self,
        tour: &mut Tour,
        upstream: Upstream,
        earlier: Vec<Upstream>,
        upward: Upward,
    ) {
        // An authentication operator is no provider: it is in the sphere, and is always told.
        let provider = self.provider(&upstream.partner);
        let in_sphere = provider.is_none_or(|provider| provider.kind == ProviderKind::Organism);
        let goes_up = provider.is_none_or(|provider| provider.propagate_logout)
            && (in_sphere || upward == Upward::Always);
        // An OIDC ENT knows no address of ours to return to (GAR §2.1.2), so the tour ends there.
        let leads_back = in_sphere || upstream.saml_session().is_some();
        if goes_up && leads_back {
            tour.stops.push(Stop::at(Place::Upstream(upstream, earlier)));
            return;
        }
        if goes_up && !matches!(tour.finish, Finish::Provider { .. }) {
            match self.end_session_url(&upstream, None).await {
                Ok(url) => tour.finish = Finish::Provider { url },
                Err(refusal) => self.log(&refusal),
            }
        }
        tour.farewell.add_open_provider(&self.name_of(&upstream.partner));
        // An ENT's own page sends users to `/logout`, and expects them back.
        tour.must_show |= in_sphere;
    }

    /// Goes to the first stop not yet called at. `rested` says that a run of redirects starts here.
    async fn advance(&self, handle: &str, rested: bool) -> Outcome {
        let tour = self.tour(handle).await?;
        let mut frames = Vec::new();
        for (position, stop) in tour.stops.iter().enumerate() {
            let framed = self.settings().logout.parallel && matches!(stop.at, Place::Member(_));
            if self.peek::<Call>(&stop.handle).await?.is_some() || (!framed && !frames.is_empty()) {
                continue;
            }
            if !rested && position % STOPS_BETWEEN_PAUSES == 0 {
                return Ok(Step::Show(View::LogoutPause { next: self.tour_url(handle) }));
            }
            match self.call_at(handle, stop, framed).await? {
                Some(url) if framed => {
                    frames.push(Choice { value: url, name: self.name_of(stop.partner()) })
                }
                Some(url) => return Ok(Step::Redirect(url)),
                None => {}
            }
        }
        if frames.is_empty() {
            return self.conclude(tour).await;
        }
        // Without JavaScript the frames only set off after a second.
        let seconds = self.settings().logout.timeout.as_secs().max(3);
        Ok(Step::Show(View::LogoutFrames { frames, next: self.tour_url(handle), seconds }))
    }

    /// The address to send the browser to, or `None` if the stop cannot be called at.
    async fn call_at(
        &self,
        tour: &str,
        stop: &Stop,
        framed: bool,
    ) -> Result<Option<String>, Refusal> {
        let asked = self.logout_request_for(stop).await;
        let (url, request_id) = asked.inspect_err(|refusal| self.log(refusal)).ok().unzip();
        let call = Call {
            tour: tour.to_owned(),
            partner: stop.partner().clone(),
            request_id: request_id.flatten(),
            framed,
            confirmed: url.is_none().then_some(false),
            open: OpenSessions::default(),
        };
        self.put(&stop.handle, &call, LIFETIME).await?;
        Ok(url)
    }

    /// The address that asks a stop to log out, and the request's id if it is SAML.
    async fn logout_request_for(&self, stop: &Stop) -> Result<(String, Option<String>), Refusal> {
        let (role, sessions) = match &stop.at {
            Place::Member(notice) => (Role::Idp, notice.saml_sessions()),
            Place::Upstream(upstream, _) if upstream.saml_session().is_none() => {
                return Ok((self.end_session_url(upstream, Some(&stop.handle)).await?, None));
            }
            Place::Upstream(upstream, earlier) => {
                let all = std::iter::once(upstream).chain(earlier);
                let there = all.filter(|other| other.partner == upstream.partner);
                (Role::Sp, there.filter_map(Upstream::saml_session).collect())
            }
        };
        let (url, id) = self.redirect_logout(role, stop.partner(), sessions, &stop.handle).await?;
        Ok((url, Some(id)))
    }

    async fn conclude(&self, tour: Tour) -> Outcome {
        let Tour { stops, mut farewell, finish, mut must_show, sessions } = tour;
        for stop in &stops {
            let call = self.peek::<Call>(&stop.handle).await?;
            let confirmed = call.as_ref().and_then(|call| call.confirmed) == Some(true);
            farewell.add(self.name_of(stop.partner()), confirmed);
            let OpenSessions { services, providers } = call.map(|it| it.open).unwrap_or_default();
            services.into_iter().for_each(|service| farewell.add(service, false));
            providers.iter().for_each(|provider| farewell.add_open_provider(provider));
            must_show |= !providers.is_empty();
            if let (Place::Member(notice), false) = (&stop.at, confirmed) {
                self.settle(notice, Err("it did not answer")).await?;
            }
        }
        for id in &sessions {
            self.sessions().end(id, &|_| (Vec::new(), None), self.now).await?;
        }
        self.clear_cookie(Cookie::Logout);
        if !matches!(finish, Finish::Answer(_)) || !sessions.is_empty() {
            self.clear_cookie(Cookie::Ended);
        }
        let complete = farewell.unconfirmed.is_empty() && !must_show;
        let upstream_closed = farewell.still_open_at.is_none() && !farewell.no_session;
        match finish {
            Finish::Provider { url } => Ok(Step::Redirect(url)),
            Finish::Page { next: Some(next) } if complete => Ok(Step::Redirect(next)),
            Finish::App { next: Some(next) } if complete && upstream_closed => {
                Ok(Step::Redirect(next))
            }
            Finish::Page { next } | Finish::App { next } => {
                Ok(Step::Show(View::LoggedOut(Farewell { next, ..farewell })))
            }
            Finish::Answer(question) => self.answer_logout(&question, farewell).await,
        }
    }

    async fn tour(&self, handle: &str) -> Result<Tour, Refusal> {
        self.peek(handle)
            .await?
            .ok_or_else(|| Code::BadRequest.because("no such logout is under way"))
    }

    fn tour_url(&self, handle: &str) -> String {
        params::with_params(&self.address("/logout/continue"), &[("tour", handle)])
    }
}

impl Stop {
    fn at(at: Place) -> Self {
        Self { handle: random::token(), at }
    }

    fn partner(&self) -> &PartnerId {
        match &self.at {
            Place::Member(Notice { partner, .. })
            | Place::Upstream(Upstream { partner, .. }, _) => partner,
        }
    }
}
