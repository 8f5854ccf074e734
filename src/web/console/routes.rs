//! The console's routes.

use warp::{Filter, filters::BoxedFilter};

use crate::endpoint::{GET_OR_HEAD, POST, at, with_methods};

pub const METRICS: &str = "/metrics";
pub const OVERVIEW: &str = "/";
pub const PARTNERS: &str = "/partners";
pub const TRACE: &str = "/trace";
pub const EXPLAIN: &str = "/explain";
pub const SESSIONS: &str = "/sessions";
pub const SUBSCRIPTIONS: &str = "/subscriptions";

/// What a request to the console asks for.
#[derive(Clone, Copy)]
pub enum Route {
    Style,
    Logo,
    SignIn,
    /// This needs the console's secret.
    Protected(Action),
}

/// The requests that need the console's secret.
#[derive(Clone, Copy)]
pub enum Action {
    Metrics,
    Overview,
    Partners,
    RefreshMetadata,
    Trace,
    Explain,
    Sessions,
    EndSession,
    Subscriptions,
    SignOut,
}

/// Matches a request's path and method to one of the console's routes.
pub fn filter() -> BoxedFilter<(Route,)> {
    let one =
        |(methods, path, route)| at(path).and(with_methods(methods)).map(move || route).boxed();
    let others = [
        (GET_OR_HEAD, "/logo.svg", Route::Logo),
        (POST, "/sign-in", Route::SignIn),
        (GET_OR_HEAD, METRICS, Route::Protected(Action::Metrics)),
        (GET_OR_HEAD, OVERVIEW, Route::Protected(Action::Overview)),
        (GET_OR_HEAD, PARTNERS, Route::Protected(Action::Partners)),
        (POST, PARTNERS, Route::Protected(Action::RefreshMetadata)),
        (GET_OR_HEAD, TRACE, Route::Protected(Action::Trace)),
        (GET_OR_HEAD, EXPLAIN, Route::Protected(Action::Explain)),
        (GET_OR_HEAD, SESSIONS, Route::Protected(Action::Sessions)),
        (POST, SESSIONS, Route::Protected(Action::EndSession)),
        (GET_OR_HEAD, SUBSCRIPTIONS, Route::Protected(Action::Subscriptions)),
        (POST, "/sign-out", Route::Protected(Action::SignOut)),
    ];
    let first = one((GET_OR_HEAD, "/style.css", Route::Style));
    others.map(one).into_iter().fold(first, |all, next| all.or(next).unify().boxed())
}
