//! What anyone may read, even before the appliance is ready: probes, metadata and assets.

use http::Method;

use super::{Exchange, Routed};
use crate::{broker::refusal::Code, web::reply::Reply};

const METADATA: &str = "application/samlmetadata+xml";
/// An asset's address changes with its content.
const ASSET_SECONDS: u32 = 365 * 24 * 3600;

impl Exchange<'_> {
    pub(super) async fn document(&self) -> Routed {
        let visit = &self.visit;
        let reply = match self.call.path.as_str() {
            "/healthz" => Reply::text("ok\n"),
            "/readyz" => Box::pin(self.readiness()).await,
            "/idp/metadata" => Reply::new(METADATA, visit.idp_metadata()),
            "/sp/metadata" => Reply::new(METADATA, visit.sp_metadata()),
            "/sphere/metadata" => Reply::new(METADATA, Box::pin(visit.sphere_metadata()).await?),
            "/oidc/.well-known/openid-configuration" | "/oidc/.well-known" => {
                Reply::json(&visit.oidc_configuration())
            }
            "/oidc/jwks" => Reply::json(&visit.oidc_keys()),
            "/favicon.ico" => Reply::empty().status(204).cacheable(ASSET_SECONDS),
            path => {
                let asset = path
                    .strip_prefix("/assets/")
                    .and_then(|name| self.appliance.front.load().pages.asset(name));
                let Some((content_type, content)) = asset else { return Ok(None) };
                Reply::new(content_type, content).cacheable(ASSET_SECONDS)
            }
        };
        self.allow(&[Method::GET, Method::HEAD]).map(|()| Some(reply))
    }

    async fn readiness(&self) -> Reply {
        if !self.appliance.ready.is_cancelled() {
            return Reply::text("starting\n").status(503);
        }
        match self.appliance.broker.check_health().await {
            Ok(()) => Reply::text("ready\n"),
            Err(error) => {
                self.visit.log(&Code::Unavailable.because(error));
                Reply::text("unavailable\n").status(503)
            }
        }
    }
}
