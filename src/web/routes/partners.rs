//! Where partners' servers call. Each protocol has its own way to say no.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use futures_util::future::BoxFuture;
use http::Method;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{Exchange, Routed};
use crate::{
    broker::{
        Role,
        downstream::oidc::{token::TokenError, userinfo::UserinfoError},
        refusal::{Code, Refusal},
    },
    protocol::{
        cas::{self, Failure, FailureCode, Validation, saml11},
        oidc::{ErrorCode, OAuthError},
        saml::Inbound,
        xml,
    },
    web::reply::Reply,
};

impl Exchange<'_> {
    pub(super) async fn partner_call(&self) -> Routed {
        const EITHER: &[Method] = &[Method::GET, Method::POST];
        const POST: &[Method] = &[Method::POST];
        let path = self.call.path.as_str();
        let (methods, flow): (_, BoxFuture<Reply>) =
            match (path, path.strip_prefix("/cas").unwrap_or(path)) {
                (_, "/validate") => {
                    (EITHER, Box::pin(self.validate(|result| Reply::text(cas::text(result)))))
                }
                (
                    _,
                    "/serviceValidate"
                    | "/p3/serviceValidate"
                    | "/proxyValidate"
                    | "/p3/proxyValidate",
                ) => (EITHER, Box::pin(self.service_validate())),
                (_, "/samlValidate") => (POST, Box::pin(self.saml_validate())),
                ("/oidc/oidcAccessToken", _) => (POST, Box::pin(self.token())),
                ("/oidc/revoke", _) => (POST, Box::pin(self.revoke())),
                ("/oidc/oidcProfile", _) => (EITHER, Box::pin(self.userinfo())),
                ("/rp/logout/back", _) => (POST, Box::pin(self.back_channel_logout())),
                ("/sp/slo/soap", _) => (POST, Box::pin(self.soap_logout(Role::Sp))),
                ("/idp/profile/SAML2/SOAP/SLO", _) => (POST, Box::pin(self.soap_logout(Role::Idp))),
                _ => return Ok(None),
            };
        self.allow(methods)?;
        Ok(Some(flow.await))
    }

    /// `path` is `{idENT}/{UAI}/{person}`.
    pub(super) async fn resource_list(&self, path: &str) -> Result<Reply, Refusal> {
        self.allow(&[Method::GET])?;
        let segments = path.trim_end_matches('/').split('/');
        let segments: Vec<_> =
            segments.map(|segment| percent_decode_str(segment).decode_utf8_lossy()).collect();
        let listed = match segments.as_slice() {
            [project, uai, person] => self.visit.resource_list(project, uai, person).await,
            _ => Err(Code::BadRequest.because("expected /ressources/{idENT}/{UAI}/{person}")),
        };
        let (status, list) = listed.map(|list| (200, list)).unwrap_or_else(|refusal| {
            self.visit.log(&refusal);
            let (status, code, message) = match refusal.code {
                Code::NotAuthorised => (403, "Forbidden", "Accès refusé"),
                Code::WrongSchool => (400, "Bad Request", "Établissement non trouvé"),
                Code::UnknownPerson => (400, "Bad Request", "Utilisateur non trouvé"),
                Code::BadRequest => (400, "Bad Request", "Requête incorrecte"),
                _ => (503, "Service Unavailable", "Service indisponible"),
            };
            (status, json!({ "Erreur": { "Code": code, "Message": message, "Resource": format!("ressources/{path}") } }))
        });
        Ok(self.compressed(&list).map_err(|error| Code::Internal.because(error))?.status(status))
    }

    /// Some ENTs gunzip the list without asking for gzip, so only a client that rules it out
    /// gets plain JSON.
    fn compressed(&self, json: &Value) -> std::io::Result<Reply> {
        if self
            .call
            .header("accept-encoding")
            .is_some_and(|accepted| !accepted.contains("gzip") && !accepted.contains('*'))
        {
            return Ok(Reply::json(json));
        }
        let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
        gzip.write_all(json.to_string().as_bytes())?;
        Ok(Reply::new("application/json", gzip.finish()?).header("content-encoding", "gzip"))
    }

    async fn service_validate(&self) -> Reply {
        let as_xml = |result: &Validation| Reply::xml(cas::xml(result));
        match self.params.get("format").map(str::to_ascii_uppercase).as_deref() {
            None | Some("XML") => self.validate(as_xml).await,
            Some("JSON") => self.validate(|result| Reply::json(&cas::json(result))).await,
            Some(_) => {
                as_xml(&Err(Failure(FailureCode::InvalidRequest, "format must be XML or JSON")))
            }
        }
    }

    async fn validate(&self, write: fn(&Validation) -> Reply) -> Reply {
        let params = &self.params;
        let result =
            self.visit.validate_ticket(params.get("service"), params.get("ticket"), params).await;
        write(&result).status(cas_status(&result))
    }

    async fn saml_validate(&self) -> Reply {
        let (request, service) =
            (saml11::Request::read(&self.call.body), self.params.get("TARGET"));
        let result =
            self.visit.validate_ticket(service, request.ticket.as_deref(), &self.params).await;
        let settings = self.visit.settings();
        let context = saml11::Context {
            issuer: &settings.entity_id,
            service: service.unwrap_or_default(),
            now: self.visit.now,
            skew: settings.lifetimes.clock_skew,
        };
        Reply::xml(request.answer(&result, &context)).status(cas_status(&result))
    }

    async fn token(&self) -> Reply {
        let tokens = self.visit.exchange(&self.params, self.call.basic()).await;
        tokens.map_or_else(|error| self.token_error(error), |tokens| Reply::json(&tokens))
    }

    async fn revoke(&self) -> Reply {
        let revoked = self.visit.revoke_token(&self.params, self.call.basic()).await;
        revoked.map_or_else(|error| self.token_error(error), |()| Reply::empty())
    }

    fn token_error(&self, error: TokenError) -> Reply {
        match error {
            TokenError::Server(refusal) => self.oauth_refusal(&refusal),
            TokenError::Client(OAuthError(code, why)) => {
                self.visit.log(&Code::BadRequest.because(format_args!("{}: {why}", code.as_str())));
                let reply = oauth_error(code, why);
                match code {
                    ErrorCode::InvalidClient => {
                        reply.status(401).header("www-authenticate", "Basic realm=\"oidc\"")
                    }
                    _ => reply.status(400),
                }
            }
        }
    }

    async fn userinfo(&self) -> Reply {
        match self.visit.userinfo(self.call.bearer(), &self.params).await {
            Ok(claims) => Reply::json(&claims),
            Err(UserinfoError::Rule(fault)) => {
                self.visit.log(&Code::NotAuthorised.because(format_args!("userinfo: {fault:?}")));
                let reply =
                    Reply::json(&json!({ "error": fault.to_string() })).status(fault.http_status());
                match fault.http_status() {
                    401 => reply.header("www-authenticate", "Bearer error=\"invalid_token\""),
                    _ => reply,
                }
            }
            Err(UserinfoError::Refused(refusal)) => {
                self.visit.log(&refusal);
                Reply::json(&json!({ "error": refusal.code.name() }))
                    .status(refusal.code.http_status())
            }
        }
    }

    async fn back_channel_logout(&self) -> Reply {
        let ended = self.visit.provider_logout(&self.params).await;
        ended.map_or_else(|refusal| self.oauth_refusal(&refusal), |()| Reply::empty())
    }

    fn oauth_refusal(&self, refusal: &Refusal) -> Reply {
        self.visit.log(refusal);
        match refusal.code.http_status() {
            status @ 500.. => {
                oauth_error(ErrorCode::TemporarilyUnavailable, refusal.code.name()).status(status)
            }
            _ => oauth_error(ErrorCode::InvalidRequest, refusal.code.name()).status(400),
        }
    }

    async fn soap_logout(&self, role: Role) -> Reply {
        let reply = match Inbound::from_soap(&self.call.body) {
            Ok(message) => self.visit.soap_logout(role, message, &self.call.path).await,
            Err(error) => Err(error.into()),
        };
        reply.map_or_else(|refusal| self.soap_fault(&refusal), Reply::xml)
    }

    fn soap_fault(&self, refusal: &Refusal) -> Reply {
        self.visit.log(refusal);
        let side = if refusal.code.is_our_fault() { "Server" } else { "Client" };
        let fault = format!(
            "<s:Envelope xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\"><s:Body><s:Fault>\
             <faultcode>s:{side}</faultcode><faultstring>{}</faultstring></s:Fault></s:Body></s:Envelope>",
            xml::escape(refusal.code.name()),
        );
        Reply::xml(fault).status(refusal.code.http_status())
    }
}

/// CAS reports a refusal in the body of a 200. An outage is no refusal.
fn cas_status(result: &Validation) -> u16 {
    if matches!(result, Err(Failure(FailureCode::InternalError, _))) { 503 } else { 200 }
}

fn oauth_error(code: ErrorCode, why: &str) -> Reply {
    Reply::json(&json!({ "error": code.as_str(), "error_description": why }))
}
