//! The warp filters that lead from a request's path and method to its handler.

use std::future::ready;

use futures_util::future::BoxFuture;
use http::Method;
use warp::{Filter, Rejection, filters::BoxedFilter, path::FullPath};

use super::{HttpRequest, Reply};
use crate::broker::{adapters::FlowContext, refusal::Refusal, view::Step};

/// The routes of one adapter. The filter gives the handler of the route that matches.
///
/// The handler runs after the filter, so that `web/` can apply the limits on size and rate first.
pub type Routes = BoxedFilter<(Handler,)>;

/// Serves one route. A refusal becomes the error page.
pub type Handler =
    for<'a> fn(&'a FlowContext, &'a HttpRequest) -> BoxFuture<'a, Result<Response, Refusal>>;

/// What a handler answers.
pub enum Response {
    /// A redirect or a page, which `web/` renders in the user's language.
    Browser(Step),
    Http(Reply),
}

/// The rejection for a known path with another method than these. If two routes have the path, the
/// later one gives the methods.
#[derive(Debug)]
pub struct WrongMethod(pub &'static [Method]);

// A route that takes GET takes HEAD too. Its handler runs for HEAD or for a prefetch only if the
// route names HEAD, which says that the handler spends nothing.
pub const HEAD: &[Method] = &[Method::HEAD];
pub const GET: &[Method] = &[Method::GET];
pub const POST: &[Method] = &[Method::POST];
pub const GET_OR_POST: &[Method] = &[Method::GET, Method::POST];
pub const GET_OR_HEAD: &[Method] = &[Method::GET, Method::HEAD];
pub const GET_HEAD_OR_POST: &[Method] = &[Method::GET, Method::HEAD, Method::POST];
/// For a document that scripts on other sites read.
pub const GET_HEAD_OR_OPTIONS: &[Method] = &[Method::GET, Method::HEAD, Method::OPTIONS];
/// Every method. The handler always runs.
pub const ANY: &[Method] = &[];

/// Joins routes, each written `METHODS, path filter => handler;`, into [`Routes`]. A handler is an
/// async function of the context and the request that gives a `Step`, a `Reply` or a `Response`.
macro_rules! routes {
    (@one $methods:expr, $path:expr, $handler:expr) => {{
        let handler: $crate::endpoint::Handler = |ctx, request| {
            Box::pin(async move {
                match $crate::endpoint::reply_without_acting($methods, request) {
                    Some(reply) => Ok($crate::endpoint::Response::Http(reply)),
                    None => $handler(ctx, request).await.map(Into::into),
                }
            })
        };
        $path.and($crate::endpoint::with_methods($methods)).map(move || handler)
    }};
    ($methods:expr, $path:expr => $handler:expr; $($more_methods:expr, $more_path:expr => $more_handler:expr;)*) => {{
        use warp::Filter as _;
        $crate::endpoint::routes!(@one $methods, $path, $handler)
            $(.or($crate::endpoint::routes!(@one $more_methods, $more_path, $more_handler)).unify())*
            .boxed()
    }};
}
pub(crate) use routes;

/// Answers a link checker's HEAD or a browser's prefetch in place of a handler that would spend
/// something: a ticket, a login, a seat or the session.
pub fn reply_without_acting(methods: &[Method], request: &HttpRequest) -> Option<Reply> {
    if methods.is_empty() || methods.contains(&Method::HEAD) {
        None
    } else if request.method == Method::HEAD {
        Some(Reply::empty())
    } else {
        // The browser drops a prefetch that fails, and asks again when the user opens the link.
        request.is_prefetch().then(|| Reply::empty().status(503))
    }
}

/// The value of the `Allow` header for a route that takes these methods.
pub fn allow_header(methods: &[Method]) -> String {
    let known = [Method::GET, Method::HEAD, Method::POST, Method::OPTIONS];
    let allowed = known.iter().filter(|method| takes(methods, method));
    Vec::from_iter(allowed.map(Method::as_str)).join(", ")
}

/// Tries several adapters' routes in order.
pub fn first_of<const N: usize>(adapters: [Routes; N]) -> Routes {
    // Folded from the end, so that a filter starts only when those before it have not matched.
    let joined =
        adapters.into_iter().rev().reduce(|later, routes| routes.or(later).unify().boxed());
    joined.unwrap_or_else(|| warp::any().and_then(|| ready(Err(warp::reject::not_found()))).boxed())
}

/// Matches this path exactly. Unlike `warp::path!`, it takes the constant that also builds the
/// route's address.
pub fn at(path: &'static str) -> impl Filter<Extract = (), Error = Rejection> + Clone {
    at_or_under("", path)
}

/// Matches this path, with or without a prefix.
pub fn at_or_under(
    prefix: &'static str,
    path: &'static str,
) -> impl Filter<Extract = (), Error = Rejection> + Clone {
    matching(move |full| {
        full.strip_suffix(path).is_some_and(|start| start.is_empty() || start == prefix)
    })
}

/// Matches every path that starts with this one and a slash.
pub fn below(path: &'static str) -> impl Filter<Extract = (), Error = Rejection> + Clone {
    matching(move |full| full.strip_prefix(path).is_some_and(|rest| rest.starts_with('/')))
}

/// Matches these methods, or every method if there are none.
pub fn with_methods(
    methods: &'static [Method],
) -> impl Filter<Extract = (), Error = Rejection> + Clone {
    let check = move |method: Method| {
        let allowed = takes(methods, &method);
        ready(if allowed { Ok(()) } else { Err(warp::reject::custom(WrongMethod(methods))) })
    };
    warp::method().and_then(check).untuple_one()
}

fn takes(methods: &[Method], method: &Method) -> bool {
    methods.is_empty()
        || methods.contains(method)
        || (*method == Method::HEAD && methods.contains(&Method::GET))
}

fn matching(
    is_match: impl Fn(&str) -> bool + Clone + Send,
) -> impl Filter<Extract = (), Error = Rejection> + Clone {
    let check = move |full: FullPath| {
        ready(is_match(full.as_str()).then_some(()).ok_or_else(warp::reject::not_found))
    };
    warp::path::full().and_then(check).untuple_one()
}

impl warp::reject::Reject for WrongMethod {}

impl From<Step> for Response {
    fn from(step: Step) -> Self {
        Self::Browser(step)
    }
}

impl From<Reply> for Response {
    fn from(reply: Reply) -> Self {
        Self::Http(reply)
    }
}
