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
        sign_on::moved_resource,
    },
    model::{Comparison, Link, RequestedAuthnContext, Resource, Session},
    protocol::{
        oidc::{ClaimsRequest, ErrorCode, OAuthError, pkce},
        params::{self, Params},
    },
    rules::resource_choice::{Address, Clues, NoResource, choose},
};

impl Visit {
    pub async fn authorize(&self, params: &Params, posted: bool) -> Outcome {
        // Until the client and its address are known, errors go to the user and not to it.
        let client = params.get("client_id").and_then(|id| self.oidc_client(id));
        let client = client.ok_or_else(|| Code::UnknownPartner.because("unknown client_id"))?;
        let redirect_uri = params.get("redirect_uri").filter(|uri| client.has_redirect(uri));
        let redirect_uri = redirect_uri.ok_or_else(|| unregistered(&client))?;
        let mut code = CodeRequest {
            client_id: client.id.to_owned(),
            native: client.is_native(),
            redirect_uri: redirect_uri.to_owned(),
            state: params.owned("state"),
            nonce: params.owned("nonce"),
            challenge: params.owned("code_challenge"),
            subject: params.get("id_token_hint").and_then(|hint| self.hinted_subject(hint)),
            wants_acr: params.get("acr_values").is_some(),
        };
        let session = self.session().await?;
        match self.read_authorization(&client, &mut code, params, session.as_deref()) {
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
            .ok_or_else(|| Code::NoSession.because("the request names another person"))
    }

    pub(in crate::broker) async fn issue_code(
        &self,
        pass: &Pass<'_>,
        request: &CodeRequest,
    ) -> Outcome {
        let client = self.oidc_client(&request.client_id);
        if client.is_none_or(|client| client.partner() != pass.resource.partner()) {
            return Err(moved_resource());
        }
        let link = Link::Oidc {
            client_id: request.client_id.clone(),
            native: request.native,
            redirect_uri: request.redirect_uri.clone(),
            refreshes: 0,
        };
        let CodeRequest { nonce, challenge, wants_acr, .. } = request.clone();
        let grant = Grant { nonce, challenge, wants_acr };
        let token = Token::new(&pass.session.id, &pass.participant);
        self.put(&Grant::handle(&token), &grant, self.settings().lifetimes.ticket).await?;
        let event = self.issue_event(&pass.member.key, pass.resource, "OIDC code");
        self.issue_to_resource(pass, link, event).await?;
        Ok(self.redirect_client(request, &[("code", &self.seal(Purpose::Code, &token))]))
    }

    pub(in crate::broker) fn decline_oidc(&self, request: &CodeRequest, code: Code) -> Step {
        let error = match code {
            Code::NoSession => ErrorCode::LoginRequired,
            Code::AuthnContextNotMet => ErrorCode::UnmetAuthenticationRequirements,
            Code::PartnerUnavailable => ErrorCode::TemporarilyUnavailable,
            code if code.is_our_fault() => ErrorCode::TemporarilyUnavailable,
            _ => ErrorCode::AccessDenied,
        };
        self.redirect_error(request, OAuthError(error, code.name()))
    }

    fn read_authorization(
        &self,
        client: &Client,
        code: &mut CodeRequest,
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
        if params.get("id_token_hint").is_some() && code.subject.is_none() {
            let error = if passive { ErrorCode::LoginRequired } else { ErrorCode::InvalidRequest };
            return Err(OAuthError(error, "id_token_hint cannot be verified"));
        }
        let authn_context = read_claims(code, params)?;
        let someone_else =
            session.is_some_and(|session| self.check_subject(session, code).is_err());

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
            authn_context,
        })
    }

    fn authorized_resource<'a>(
        &'a self,
        client: &Client<'a>,
        code: &CodeRequest,
        params: &Params,
        session: Option<&Session>,
    ) -> Result<&'a Resource, OAuthError> {
        let named = self.named_resource(params).map_err(|_| invalid("unknown idRessource"))?;
        let mut clues = Clues {
            platform: Some(&client.platform.id),
            named: Vec::from_iter(named.map(|resource| &*resource.id)),
            entered: session.into_iter().flat_map(Session::entered_resources).collect(),
            ..Clues::default()
        };
        match client.kind {
            ClientKind::Native { resource } => clues.named.push(&resource.id),
            ClientKind::Web { .. } => {
                let (given, registered) = (&code.redirect_uri, client.redirect_uris);
                clues.address = Some(Address::RedirectUri { given, registered });
            }
        }
        choose(self.policies(), &clues).map_err(|why| {
            invalid(match why {
                NoResource::Unnamed => "idRessource is required",
                NoResource::Disagreement if !code.native => "redirect_uri is another resource's",
                NoResource::Disagreement | NoResource::OtherPlatform => {
                    "idRessource is another client's"
                }
                NoResource::Undeclared | NoResource::Ambiguous => {
                    "redirect_uri is not that of one resource"
                }
            })
        })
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

/// Takes the subject from `claims`, and gives the classes of authentication that it insists on.
/// `acr_values` only states a preference (Core §3.1.2.1): the ID token says what was done.
fn read_claims(
    code: &mut CodeRequest,
    params: &Params,
) -> Result<Option<RequestedAuthnContext>, OAuthError> {
    let Some(claims) = params.get("claims") else { return Ok(None) };
    let claims = ClaimsRequest::parse(claims).ok_or(invalid("claims cannot be read"))?;
    if code.subject.as_ref().zip(claims.subject.as_ref()).is_some_and(|(hint, sub)| hint != sub) {
        return Err(invalid("claims and id_token_hint name two people"));
    }
    code.subject = code.subject.take().or(claims.subject);
    code.wants_acr |= claims.wants_acr;
    let classes = claims.essential_acrs;
    Ok((!classes.is_empty())
        .then_some(RequestedAuthnContext { comparison: Comparison::Exact, classes }))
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
