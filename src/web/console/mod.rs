//! The operator's own listener: the console and `/metrics`.

mod chart;
mod door;
mod explain;
mod frame;
mod health;
mod metrics;
mod overview;
mod partners;
mod sessions;
mod sphere;
mod trace;
mod words;

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::Method;
use rustls::ServerConfig;

pub use self::metrics::Timed;
use self::{
    door::Door,
    frame::{Desk, Shown},
};
use super::{call::Call, listener::Site, reply::Reply};
use crate::{broker::Broker, config::ConsoleSettings};

const STYLE: &str = concat!(
    include_str!("../../../discovery/assets/style.css"),
    include_str!("assets/console.css")
);
const LOGO: &str = include_str!("../../../discovery/assets/logo.svg");

pub struct Console {
    broker: Arc<Broker>,
    door: Door,
    /// The last that could be made, so that no fault turns TLS off. None on loopback.
    tls: Option<ArcSwap<ServerConfig>>,
}

impl Console {
    pub fn new(broker: Arc<Broker>, settings: &ConsoleSettings) -> anyhow::Result<Self> {
        let is_remote = !settings.listen.ip().to_canonical().is_loopback();
        let tls = is_remote.then(|| broker.snapshot().keys.public_tls()).transpose()?;
        Ok(Self {
            door: Door::new(settings.access_secret.clone(), is_remote),
            tls: tls.map(ArcSwap::from_pointee),
            broker,
        })
    }

    async fn route(&self, call: &Call, desk: &Desk<'_>) -> Shown {
        let is_post = call.method == Method::POST;
        if !is_post && call.method != Method::GET && call.method != Method::HEAD {
            return Ok(Reply::empty().status(405).header("allow", "GET, HEAD, POST"));
        }
        if let Err(shut) = self.door.check_origin(call) {
            return Ok(Reply::text(shut.to_string()).status(shut.status()));
        }
        let now = desk.visit.now;
        match (is_post, call.path.as_str()) {
            (false, "/style.css") => return Ok(Reply::new("text/css; charset=utf-8", STYLE)),
            (false, "/logo.svg") => return Ok(Reply::new("image/svg+xml", LOGO)),
            (true, "/sign-in") => return self.sign_in(call, desk),
            _ => {}
        }
        match self.door.admit(call, now) {
            Ok(()) => {}
            Err(shut) if call.path == "/metrics" => {
                let reply = Reply::text(shut.to_string()).status(shut.status());
                return Ok(reply.header("www-authenticate", "Bearer"));
            }
            Err(shut) => {
                let here = format!("{}?{}", call.path, call.query);
                return desk
                    .sign_in_page(if is_post { "/" } else { here.trim_end_matches('?') }, shut);
            }
        }
        match (is_post, call.path.as_str()) {
            (false, "/metrics") => Ok(metrics::scrape(&self.broker).await),
            (false, "/") => desk.overview().await,
            (false, "/partners") => desk.partners(&[]),
            (true, "/partners") => desk.refresh_metadata().await,
            (false, "/trace") => desk.trace().await,
            (false, "/explain") => desk.explain().await,
            (false, "/sessions") => desk.sessions(None).await,
            (true, "/sessions") => desk.end_session().await,
            (true, "/sign-out") => {
                Ok(see_other("/").header("set-cookie", &self.door.sign_out(call)))
            }
            _ => desk.problem_page(404, "There is no such page."),
        }
    }

    fn sign_in(&self, call: &Call, desk: &Desk<'_>) -> Shown {
        let next = desk.params.get("next").filter(|next| is_our_path(next)).unwrap_or("/");
        match self.door.sign_in(call, desk.param("secret").unwrap_or_default(), desk.visit.now) {
            Ok(cookie) => Ok(see_other(next).header("set-cookie", &cookie)),
            Err(shut) => desk.sign_in_page(next, shut),
        }
    }
}

impl Site for Console {
    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let tls = self.tls.as_ref()?;
        if let Ok(current) = self.broker.snapshot().keys.public_tls() {
            tls.store(Arc::new(current));
        }
        Some(tls.load_full())
    }

    async fn answer(&self, call: Call) -> Reply {
        let desk = Desk::new(&self.broker, &call);
        let shown = self.route(&call, &desk).await;
        shown
            .or_else(|error| desk.problem_page(503, &format!("{error:#}")))
            .unwrap_or_else(|error| Reply::text(error.to_string()).status(500))
    }
}

fn see_other(path: &str) -> Reply {
    Reply::redirect(path).status(303)
}

/// Browsers read `//host` and `/\host` as other sites, and skip tabs on the way.
fn is_our_path(path: &str) -> bool {
    path.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']))
        && path.bytes().all(|byte| byte.is_ascii_graphic())
}
