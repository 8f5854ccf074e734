//! `/metrics`, in Prometheus's text format.

use std::{
    fmt::{Display, Write},
    sync::Arc,
    time::{Duration, Instant},
};

use rustls::ServerConfig;
use warp::{Rejection, filters::BoxedFilter};

use super::{health::certificate_end, overview::seats_taken};
use crate::{
    broker::{
        Broker,
        refusal::Code,
        stats::{Counts, DURATION_BOUNDS, Durations, Outcomes, PartnerExchanges},
    },
    endpoint::{HttpRequest, Reply},
    metadata::Status,
    model::{PartnerId, Time},
    web::listener::Site,
};

/// Wraps a site, and counts the time of its answers in the metrics.
pub struct Timed<S>(pub S, pub Arc<Broker>);

#[derive(Default)]
struct Exposition {
    text: String,
    /// The name of the metric family that is being written.
    name: &'static str,
}

/// Answers a request for `/metrics`.
pub async fn scrape(broker: &Broker) -> Reply {
    let (mut out, counts) = (Exposition::default(), broker.stats.counts());
    out.stores(broker).await;
    out.traffic(&counts);
    out.partners(&counts);
    out.durations(&counts.durations);
    out.trust(broker);
    out.process(broker.stats.since);
    Reply::new("text/plain; version=0.0.4; charset=utf-8", out.text)
}

impl<S: Site> Site for Timed<S> {
    type Route = S::Route;

    fn routes(&self) -> BoxedFilter<(S::Route,)> {
        self.0.routes()
    }

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.0.tls()
    }

    async fn answer(&self, request: HttpRequest, route: Result<S::Route, Rejection>) -> Reply {
        let start = Instant::now();
        let reply = self.0.answer(request, route).await;
        self.1.stats.count_request(start.elapsed());
        reply
    }

    fn refuse(&self, request: &HttpRequest, code: Code) -> Reply {
        self.0.refuse(request, code)
    }

    fn handshake_failed(&self, error: &std::io::Error) {
        self.0.handshake_failed(error);
    }
}

/// The families.
impl Exposition {
    async fn stores(&mut self, broker: &Broker) {
        let (sessions, directory, store_stats) = tokio::join!(
            broker.sessions.ping(),
            broker.directory.ping(),
            broker.sessions.stats(broker.clock.now())
        );
        self.gauge("portique_store_up", "Whether a store works. Sign-ons need all three.");
        self.sample(&[("store", &"sessions")], u8::from(sessions.is_ok()));
        self.sample(&[("store", &"directory")], u8::from(directory.is_ok()));
        self.sample(&[("store", &"trace")], u8::from(broker.trace.is_healthy()));
        // No figure is better than a zero that is not true.
        let Ok(store_stats) = store_stats else { return };
        for (name, help, value) in [
            ("portique_sessions", "Live sessions.", store_stats.sessions),
            ("portique_pending_logins", "Logins under way.", store_stats.attempts),
            ("portique_queued_notices", "Logout notices yet to be settled.", store_stats.notices),
            ("portique_seats_in_use", "Floating seats taken.", seats_taken(&store_stats)),
        ] {
            self.gauge(name, help).sample(&[], value);
        }
    }

    fn traffic(&mut self, counts: &Counts) {
        self.counter("portique_sign_ons_total", "Sign-ons granted.");
        for ((protocol, partner), count) in &counts.sign_ons {
            let partner = partner.as_ref().map(PartnerId::to_string).unwrap_or_default();
            self.sample(&[("protocol", protocol), ("partner", &partner)], count);
        }
        self.counter("portique_refusals_total", "Requests refused, by the error page's code.");
        for code in Code::ALL.iter().map(|code| code.name()) {
            self.sample(&[("code", &code)], counts.refusals.get(code).unwrap_or(&0));
        }
        self.counter("portique_logouts_total", "Sessions ended, expired ones included.");
        self.sample(&[], counts.logouts);
    }

    fn partners(&mut self, counts: &Counts) {
        self.counter("portique_authentications_total", "Identities received from upstream.");
        self.outcomes(counts, |exchanges| exchanges.authentications);
        self.counter("portique_logout_notices_total", "Logout notices settled.");
        self.outcomes(counts, |exchanges| exchanges.notices);
        self.gauge("portique_partner_last_success_timestamp_seconds", "The last good exchange.");
        self.times(counts.partners.iter().map(|(id, it)| (id, it.last_success)));
        self.gauge("portique_partner_last_failure_timestamp_seconds", "The partner's last fault.");
        let failed_at =
            |exchanges: &PartnerExchanges| exchanges.last_failure.as_ref().map(|it| it.time);
        self.times(counts.partners.iter().map(|(id, it)| (id, failed_at(it))));
    }

    fn durations(&mut self, Durations { buckets, count, sum }: &Durations) {
        let help =
            "From a request read to its answer, on the public listener and the back channel.";
        self.family("portique_request_duration_seconds", "histogram", help);
        for (bound, count) in DURATION_BOUNDS.into_iter().zip(buckets) {
            let seconds = Duration::from_micros(bound.into()).as_secs_f64();
            self.part("_bucket", &[("le", &seconds)], count);
        }
        self.part("_bucket", &[("le", &"+Inf")], count);
        self.part("_sum", &[], sum.as_secs_f64());
        self.part("_count", &[], count);
    }

    fn trust(&mut self, broker: &Broker) {
        let snapshot = broker.snapshot();
        let statuses = broker.metadata.statuses(&snapshot.policies);
        self.gauge("portique_metadata_usable", "Whether a trusted copy is at hand.");
        for status in &statuses {
            self.metadata_sample(status, u8::from(status.usable));
        }
        self.gauge("portique_metadata_fetched_timestamp_seconds", "When the copy was fetched.");
        self.metadata_times(&statuses, |status| status.fetched_at);
        self.gauge("portique_metadata_expiry_timestamp_seconds", "When the copy stops serving.");
        self.metadata_times(&statuses, |status| status.expires_at);
        let help = "The end of the latest certificate in a partner's metadata.";
        self.gauge("portique_partner_certificate_expiry_timestamp_seconds", help);
        self.metadata_times(&statuses, certificate_end);
        self.gauge("portique_certificate_expiry_timestamp_seconds", "The end of one of our own.");
        for held in snapshot.keys.own_certificates() {
            self.sample(&[("file", &held.file)], held.certificate.not_after().timestamp());
        }
    }

    fn metadata_times(&mut self, statuses: &[Status], time: fn(&Status) -> Option<Time>) {
        for (status, time) in statuses.iter().filter_map(|status| Some((status, time(status)?))) {
            self.metadata_sample(status, time.timestamp());
        }
    }

    fn metadata_sample(&mut self, status: &Status, value: impl Display) {
        match &status.sp {
            Some(sp) => self.sample(&[("partner", &status.partner), ("sp", sp)], value),
            None => self.sample(&[("partner", &status.partner)], value),
        }
    }

    fn process(&mut self, since: Time) {
        self.gauge("portique_build_info", "The version that runs.");
        self.sample(&[("version", &env!("CARGO_PKG_VERSION"))], 1);
        self.gauge("process_start_time_seconds", "When the counters were at zero.");
        self.sample(&[], since.timestamp());
        if let Some(bytes) = resident_bytes() {
            self.gauge("process_resident_memory_bytes", "Resident memory.").sample(&[], bytes);
        }
    }

    fn outcomes(&mut self, counts: &Counts, of: fn(&PartnerExchanges) -> Outcomes) {
        for (partner, exchanges) in &counts.partners {
            let Outcomes { successes, failures } = of(exchanges);
            if successes + failures > 0 {
                self.sample(&[("partner", partner), ("outcome", &"success")], successes);
                self.sample(&[("partner", partner), ("outcome", &"failure")], failures);
            }
        }
    }

    fn times(&mut self, times: impl Iterator<Item = (impl Display, Option<Time>)>) {
        for (partner, time) in times.filter_map(|(partner, time)| Some((partner, time?))) {
            self.sample(&[("partner", &partner)], time.timestamp());
        }
    }
}

/// The format. Writing to a `String` cannot fail.
impl Exposition {
    fn counter(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.family(name, "counter", help)
    }

    fn gauge(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.family(name, "gauge", help)
    }

    fn family(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        self.name = name;
        let _ = writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}");
        self
    }

    fn sample(&mut self, labels: &[(&str, &dyn Display)], value: impl Display) {
        self.part("", labels, value);
    }

    fn part(&mut self, suffix: &str, labels: &[(&str, &dyn Display)], value: impl Display) {
        let escaped =
            |text: String| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels =
            labels.iter().map(|(name, it)| format!("{name}=\"{}\"", escaped(it.to_string())));
        let labels = match Vec::from_iter(labels).join(",") {
            none if none.is_empty() => none,
            some => format!("{{{some}}}"),
        };
        let _ = writeln!(self.text, "{}{suffix}{labels} {value}", self.name);
    }
}

/// Reads the process's resident memory, which is known only on Linux.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
}
