//! Calls a member's back channel with our client certificate.

use http::{Method, StatusCode};

use super::{Probe, Verdict};
use crate::{
    metadata::{HttpError, SamlPartner},
    model::PartnerId,
};

const PIN_US: &str = "pin our current client certificate, with `portique partner add` or `partner \
    update`. If we revoked it, first run `portique certs renew client`";
const OPEN_THE_PORT: &str = "open their back channel to this appliance's address, as plain TCP";

impl Probe<'_> {
    /// A back channel answers only to callers that it knows, whatever the path.
    pub(super) async fn mutual_tls(&mut self, metadata: &SamlPartner) {
        let (PartnerId::Operator(id), policies) = (self.partner, self.policies) else { return };
        let Some(operator) = policies.operator(id) else { return };
        let agreed = operator.peer.backchannel.as_deref();
        let Some(mut url) = agreed.or(metadata.entity.backchannel()).cloned() else { return };
        url.set_path("/healthz");
        let request = self.http.request(Method::GET, &url).timeout(self.settings.metadata.timeout);
        let answer = self.http.send(request).await;

        let origin = url.origin().ascii_serialization();
        let (result, hint) = match answer.map(|answer| answer.status) {
            Ok(StatusCode::OK) => {
                let detail = format!("{origin} accepts our client certificate");
                return self.note("mutual tls", Verdict::Ok, detail, None);
            }
            Ok(status) => (format!("answers {status}"), PIN_US),
            Err(HttpError::Tls(cause)) if cause.starts_with("invalid peer certificate") => {
                (cause, "serve a current certificate for this host, from their `tls_authority`")
            }
            Err(HttpError::Timeout) => (HttpError::Timeout.to_string(), OPEN_THE_PORT),
            Err(HttpError::Unreachable(cause)) if cause.contains("refused") => {
                (cause, OPEN_THE_PORT)
            }
            // With TLS 1.3 a refusal comes after the handshake, and may look like a cut connection.
            Err(error) => (error.to_string(), PIN_US),
        };
        let is_needed = agreed.is_some() || operator.terms.require_mtls;
        let verdict = if is_needed { Verdict::Failed } else { Verdict::Warning };
        self.note("mutual tls", verdict, format!("{origin}: {result}"), Some(hint));
    }
}
