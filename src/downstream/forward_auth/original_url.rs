//! The address that a reverse proxy was asked for, which it gives us in headers.

use std::borrow::Cow;

use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
    },
    endpoint::HttpRequest,
    rules::addresses,
};

/// A proxy sets one form of these headers and may let the client's other form through, so the two
/// must agree.
pub fn read(ctx: &RequestContext, request: &HttpRequest) -> Result<Option<String>, Refusal> {
    let original = header(request, "x-original-url");
    let forwarded = ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-uri"];
    let [Some(scheme), Some(host), Some(path)] = forwarded.map(|name| header(request, name)) else {
        return Ok(original.map(String::from));
    };
    let site = with_port(ctx, format!("{scheme}://{host}"), request.header("x-forwarded-port"))?;
    let agrees = |original: &str| {
        let other = original.strip_suffix(&*path).and_then(addresses::parse);
        other.is_some() && other == addresses::parse(&site)
    };
    match original {
        None => Ok(Some(format!("{site}{path}"))),
        // Joined again, two parts that agree one by one could spell another address.
        Some(original) if path.starts_with('/') && agrees(&original) => Ok(Some(original.into())),
        Some(_) => Err(Code::NotAuthorised.because("X-Original-URL and X-Forwarded-* disagree")),
    }
}

/// Adds `X-Forwarded-Port` to a host that has no port. That header may be the client's, or give the
/// proxy's inner port, so it never chooses between two sites that both have applications.
fn with_port(ctx: &RequestContext, site: String, port: Option<&str>) -> Result<String, Refusal> {
    let Some(port) = port.and_then(|port| port.parse::<u16>().ok()) else { return Ok(site) };
    let origin_in_use = |site: &str| {
        let origin = addresses::parse(site)?.origin();
        ctx.policies().applications().any(|app| app.url.origin() == origin).then_some(origin)
    };
    // If the host has a port already, this is no address.
    let at_port = format!("{site}:{port}");
    match (origin_in_use(&site), origin_in_use(&at_port)) {
        (None, Some(_)) => Ok(at_port),
        (Some(one), Some(other)) if one != other => Err(Code::NotAuthorised
            .because("this host has applications on two ports: put the port in X-Forwarded-Host")),
        _ => Ok(site),
    }
}

fn header<'a>(request: &'a HttpRequest, name: &str) -> Option<Cow<'a, str>> {
    request.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
}
