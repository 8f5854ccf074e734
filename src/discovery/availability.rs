//! Checks that a discovery service answers before a browser is sent to it, because a browser that
//! is sent to a dead address never comes back.

use std::time::Duration;

use url::Url;

use crate::{
    broker::{context::RequestContext, services::LatestCheck},
    metadata::{HttpError, without_query},
};

/// An outage can strand browsers for this long, so it is short.
const UP_STANDS: Duration = Duration::from_secs(1);
/// During an outage, this spares most users the wait for a silent service.
const DOWN_STANDS: Duration = Duration::from_secs(10);

/// Whether the service answers the request that a browser is about to make. One check runs at a
/// time, and the requests that come meanwhile share its result.
pub async fn is_up(ctx: &RequestContext, latest: &LatestCheck, request: &str) -> bool {
    let (settings, clock) = (ctx.settings(), &ctx.services.clock);
    let Ok(url) = Url::parse(request) else { return false };
    if !settings.discovery.check || url.origin() == settings.url.origin() {
        return true;
    }
    // A check stops when its browser leaves, and the next request in line starts another.
    let turn = tokio::time::timeout(settings.discovery.timeout * 2, latest.lock());
    let Ok(mut latest) = turn.await else { return false };
    if let Some((at, is_up)) = *latest
        && (at..at + if is_up { UP_STANDS } else { DOWN_STANDS }).contains(&clock.now())
    {
        return is_up;
    }
    let fault = find_fault(ctx, &url).await;
    let (service, was_up) = (without_query(&url), latest.is_none_or(|(_, was_up)| was_up));
    match &fault {
        Some(cause) if was_up => tracing::warn!(service, cause, "the discovery service is down"),
        None if !was_up => tracing::info!(service, "the discovery service is back"),
        _ => {}
    }
    *latest = Some((clock.now(), fault.is_none()));
    fault.is_none()
}

async fn find_fault(ctx: &RequestContext, url: &Url) -> Option<String> {
    let http = &ctx.snapshot.http;
    match http.send(http.get_as_post(url).timeout(ctx.settings().discovery.timeout)).await {
        // A 401, 403 or 429 may be meant for our server alone, and not for browsers.
        Ok(answer) => matches!(answer.status.as_u16(), 400 | 404 | 410 | 500..)
            .then(|| format!("it answered {}", answer.status)),
        Err(HttpError::Tls(cause)) if browsers_may_accept(&cause) => None,
        Err(error) => Some(error.to_string()),
    }
}

/// Browsers may trust an authority that we do not, but none accepts an expired certificate.
fn browsers_may_accept(tls_failure: &str) -> bool {
    tls_failure.starts_with("invalid peer certificate")
        && !tls_failure.to_ascii_lowercase().contains("expired")
}

#[cfg(test)]
mod tests {
    use rustls::{CertificateError, Error, InvalidMessage, pki_types::UnixTime};

    use super::*;

    #[test]
    fn an_unknown_authority_is_no_outage_but_an_expired_certificate_is() {
        let at = |seconds| UnixTime::since_unix_epoch(Duration::from_secs(seconds));
        let expired = CertificateError::ExpiredContext { time: at(2), not_after: at(1) };
        for (error, is_accepted) in [
            (Error::InvalidCertificate(CertificateError::UnknownIssuer), true),
            (Error::InvalidCertificate(CertificateError::Expired), false),
            (Error::InvalidCertificate(expired), false),
            (Error::InvalidMessage(InvalidMessage::InvalidContentType), false),
        ] {
            assert_eq!(browsers_may_accept(&error.to_string()), is_accepted, "{error}");
        }
    }
}
