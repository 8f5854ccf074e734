//! The authorization endpoint (Auth025).

use super::{Client, ClientKind, invalid, token::Grant};
use crate::{
    broker::{
        Outcome, Step, Visit,
        access::Pass,
        downstream::entry::hints,
        opaque::{Purpose, Token},
        refusal::{Code, Refusal},
        request::{CodeRequest, Delivery, Login, Request, Target},
    },
    model::{Link, Resource, Session},
    protocol::{
        oidc::{ErrorCode, OAuthError, pkce},
        params::{self, Params},
    },
    rules::addresses,
};

impl Visit {
    pub async fn authorize(&self, params: &Params, posted: bool) -> Outcome {
        // Until the client and its address are known, errors go to the user and not to it.
        let client = params.get("client_id").and_then(|id| self.oidc_client(id));
        let client = client.ok_or_else(|| Code::UnknownPartner.because("unknown client_id"))?;
        let redirect_uri = params.get("redirect_uri").filter(|uri| client.has_redirect(uri));
        let redirect_uri = redirect_uri.ok_or_else(|| unregistered(&client))?;
        let code = CodeRequest {
            client_id: client.id.to_owned(),
            native: client.is_native(),
            redirect_uri: redirect_uri.to_owned(),
            state: params.owned("state"),
            nonce: params.owned("nonce"),
            challenge: params.owned("code_challenge"),
            subject: params.get("id_token_hint").and_then(|hint| self.hinted_subject(hint)),
        };
        let session = self.session().await?;
        match self.read_authorization(&client, &code, params, session.as_deref()) {
            Ok(request) if posted => self.sign_on_after_post(request).await,
            Ok(request) => self.sign_on(request).await,
            Err(error @ OAuthError(_, why)) => {
                self.log(&Code::BadRequest.because(format_args!("{}: {why}", client.partner())));
                Ok(self.redirect_error(&code, error))
            }
        }
    }

    /// Core §3.1.2.2: a client that asks for one pupil must not be given the next.
    pub(in crate::broker) fn check_subject(
        &self,
        session: &Session,
        request: &CodeRequest,
    ) -> Result<(), Refusal> {
        let Some(wanted) = &request.subject else { return Ok(()) };
        self.oidc_client(&request.client_id)
            .filter(|client| {
                self.subject_at(&client.partner(), &session.identity.person) == *wanted
            })
            .map(drop)
            .ok_or_else(|| Code::NoSession.because("id_token_hint names another person"))
    }

    pub(in crate::broker) async fn issue_code(
        &self,
        pass: &Pass<'_>,
        request: &CodeRequest,
    ) -> Outcome {
        let link = Link::Oidc {
            client_id: request.client_id.clone(),
            native: request.native,
            redirect_uri: request.redirect_uri.clone(),
            refreshes: 0,
        };
        self.join(pass, link).await?;
        let grant = Grant { nonce: request.nonce.clone(), challenge: request.challenge.clone() };
        let token = Token::new(&pass.session.id, &pass.participant);
        self.put(&Grant::handle(&token), &grant, self.settings().lifetimes.ticket).await?;
        Ok(self.redirect_client(request, &[("code", &self.seal(Purpose::Code, &token))]))
    }

    pub(in crate::broker) fn decline_oidc(&self, request: &CodeRequest, code: Code) -> Step {
        let error = match code {
            Code::NoSession => ErrorCode::LoginRequired,
            Code::PartnerUnavailable => ErrorCode::TemporarilyUnavailable,
            code if code.is_our_fault() => ErrorCode::TemporarilyUnavailable,
            _ => ErrorCode::AccessDenied,
        };
        self.redirect_error(request, OAuthError(error, code.name()))
    }

    fn read_authorization(
        &self,
        client: &Client,
        code: &CodeRequest,
        params: &Params,
        session: Option<&Session>,
    ) -> Result<Request, OAuthError> {
        check_form(params)?;
        check_pkce(code, params)?;
        let prompts: Vec<_> = words(params, "prompt").collect();
        let passive = prompts.contains(&"none");
        if passive && prompts.len() > 1 {
            return Err(invalid("prompt=none stands alone"));
        }
        let max_age = params.get("max_age").map(str::parse::<u32>).transpose();
        let max_age = max_age.map_err(|_| invalid("max_age is not a number of seconds"))?;
        // Without a session, the provider's may be of any age.
        let too_old = max_age.is_some_and(|max_age| {
            session.is_none_or(|session| {
                (self.now - session.identity.authenticated_at).num_seconds() >= i64::from(max_age)
            })
        });
        let someone_else = match session {
            Some(session) if code.subject.is_some() => self.check_subject(session, code).is_err(),
            // A hint that cannot be read confirms nobody to a client that checks silently.
            _ => passive && params.get("id_token_hint").is_some(),
        };

        let resource = self.authorized_resource(client, code, params, session)?;
        let mut hints = hints(params);
        // RGIDP06 to 09 know no `idpHint`.
        hints.guichet.take_if(|_| code.native);
        Ok(Request {
            target: Target::Resource {
                id: resource.id.clone(),
                delivery: Delivery::Oidc(code.clone()),
            },
            hints,
            login: if passive { Login::Never } else { Login::Allowed },
            force: too_old || someone_else || prompts.contains(&"login"),
        })
    }

    /// A stock client sends no `idRessource`: it means the resource just entered, or its only one.
    fn authorized_resource<'a>(
        &'a self,
        client: &Client<'a>,
        code: &CodeRequest,
        params: &Params,
        session: Option<&Session>,
    ) -> Result<&'a Resource, OAuthError> {
        let is_the_clients = |resource: &&Resource| match client.kind {
            ClientKind::Native { resource: own } => resource.id == own.id,
            ClientKind::Web { .. } => resource.platform == client.platform.id,
        };
        if let Some(named) =
            self.named_resource(params).map_err(|_| invalid("unknown idRessource"))?
        {
            return Some(named)
                .filter(is_the_clients)
                .ok_or(invalid("idRessource is another client's"));
        }
        if let ClientKind::Native { resource } = client.kind {
            return Ok(resource);
        }
        let entered = || self.policies().resource(session?.last_entry.as_ref()?);
        let at_redirect = || self.resource_at(&addresses::parse(&code.redirect_uri)?);
        (entered().filter(is_the_clients))
            .or_else(|| at_redirect().filter(is_the_clients))
            .or_else(|| self.only_resource(&client.platform.id))
            .ok_or(invalid("idRessource is required"))
    }

    fn redirect_error(&self, request: &CodeRequest, OAuthError(code, why): OAuthError) -> Step {
        self.redirect_client(request, &[("error", code.as_str()), ("error_description", why)])
    }

    fn redirect_client(&self, request: &CodeRequest, answer: &[(&str, &str)]) -> Step {
        let issuer = self.oidc_issuer();
        let mut answer = answer.to_vec();
        answer.extend(request.state.as_deref().map(|state| ("state", state)));
        answer.push(("iss", &issuer));
        Step::Redirect(params::with_params(&request.redirect_uri, &answer))
    }
}

fn check_form(params: &Params) -> Result<(), OAuthError> {
    let refuse = |code, why| Err(OAuthError(code, why));
    if params.has_repeats() {
        Err(invalid("a parameter is repeated"))
    } else if params.contains("request") {
        refuse(ErrorCode::RequestNotSupported, "request objects are not offered")
    } else if params.contains("request_uri") {
        refuse(ErrorCode::RequestUriNotSupported, "request objects are not offered")
    } else if params.get("response_type").ok_or(invalid("response_type is required"))? != "code" {
        refuse(ErrorCode::UnsupportedResponseType, "response_type must be code")
    } else if params.get("response_mode").is_some_and(|mode| mode != "query") {
        Err(invalid("response_mode must be query"))
    } else if !words(params, "scope").any(|scope| scope == "openid") {
        // Other scopes change nothing: the resource's approved attributes decide.
        refuse(ErrorCode::InvalidScope, "scope must hold openid")
    } else {
        Ok(())
    }
}

fn check_pkce(code: &CodeRequest, params: &Params) -> Result<(), OAuthError> {
    match (&code.challenge, params.get("code_challenge_method")) {
        (None, _) if code.native => Err(invalid("a native client must use PKCE")),
        (None, _) => Ok(()),
        (Some(challenge), Some("S256")) if pkce::is_challenge(challenge) => Ok(()),
        (Some(_), _) => Err(invalid("code_challenge must be an S256 challenge")),
    }
}

fn words<'a>(params: &'a Params, name: &str) -> impl Iterator<Item = &'a str> {
    params.get(name).unwrap_or_default().split_whitespace()
}

fn unregistered(client: &Client) -> Refusal {
    let partner = client.partner();
    Code::UnregisteredAddress.because(format_args!("{partner} has no such redirect_uri"))
}
