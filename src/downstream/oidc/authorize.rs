//! Reads an authorization request into a sign-on request (GAR Auth025).

use super::{
    client::{Client, ClientKind, invalid_request},
    code::OidcRequest,
    jwt,
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        refusal::Code,
        request::{ResourceResponder, SignOnRequest, Target},
        session, sign_on,
        stored_request::Login,
        view::Outcome,
    },
    downstream::link,
    endpoint::HttpRequest,
    model::{Comparison, RequestedAuthnContext, Resource, Session},
    protocol::{
        oidc::{ClaimsRequest, ErrorCode, OAuthError, pkce},
        params::Params,
    },
    rules::{
        addresses,
        resource_choice::{self, Address, Clues, NoResource},
    },
};

/// Serves the authorization endpoint. Until the client and its redirect URI are known, an error
/// gives the error page. After that, it goes back to the client.
pub async fn take_request(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let params = &request.params;
    let client = params.get("client_id").and_then(|id| Client::find(ctx, id));
    let client = client.ok_or_else(|| Code::UnknownPartner.because("unknown client_id"))?;
    let redirect_uri = params.get("redirect_uri").filter(|uri| client.has_redirect(uri));
    let redirect_uri = redirect_uri.ok_or_else(|| {
        Code::UnregisteredAddress
            .because(format_args!("{} has no such redirect_uri", client.partner()))
    })?;
    let responder = OidcRequest {
        client_id: client.id.to_owned(),
        native: client.is_native(),
        redirect_uri: redirect_uri.to_owned(),
        state: params.owned("state"),
        nonce: params.owned("nonce"),
        challenge: params.owned("code_challenge"),
        subject: params
            .get("id_token_hint")
            .and_then(|hint| Some(jwt::read_hint(ctx, hint).ok()?.text("sub")?.to_owned())),
        wants_acr: params.get("acr_values").is_some(),
        form_post: params.get("response_mode") == Some("form_post") && takes_post(redirect_uri),
    };
    let session = session::of_browser(ctx).await?;
    match to_sign_on_request(ctx, &client, responder.clone(), params, session.as_deref()) {
        Ok(sign_on_request) if request.is_post() => {
            sign_on::start_after_post(ctx, sign_on_request).await
        }
        Ok(sign_on_request) => sign_on::start(ctx, sign_on_request).await,
        Err(error @ OAuthError(_, why)) => {
            ctx.log(&Code::BadRequest.because(format_args!("{}: {why}", client.partner())));
            Ok(responder.respond_with_error(ctx, error))
        }
    }
}

fn to_sign_on_request(
    ctx: &RequestContext,
    client: &Client,
    mut responder: OidcRequest,
    params: &Params,
    session: Option<&Session>,
) -> Result<SignOnRequest, OAuthError> {
    check_form(params)?;
    check_response_mode(&responder, params)?;
    check_pkce(&responder, params)?;
    let prompts: Vec<_> = words(params, "prompt").collect();
    let passive = prompts.contains(&"none");
    if passive && prompts.len() > 1 {
        return Err(invalid_request("prompt=none stands alone"));
    }
    let max_age = params.get("max_age").map(str::parse::<u32>).transpose();
    let max_age = max_age.map_err(|_| invalid_request("max_age is not a number of seconds"))?;
    // With no session here, the one at the identity provider may be of any age.
    let too_old = max_age.is_some_and(|max_age| {
        session.is_none_or(|it| {
            (ctx.now - it.identity.authenticated_at).num_seconds() >= i64::from(max_age)
        })
    });
    if params.get("id_token_hint").is_some() && responder.subject.is_none() {
        let error = if passive { ErrorCode::LoginRequired } else { ErrorCode::InvalidRequest };
        return Err(OAuthError(error, "id_token_hint cannot be verified"));
    }
    let authn_context = read_claims(&mut responder, params)?;
    let someone_else =
        session.is_some_and(|session| responder.check_subject(ctx, session).is_err());

    let resource = choose_resource(ctx, client, &responder.redirect_uri, params, session)?;
    let mut hints = link::hints(params);
    // The routing rules for native apps have no `idpHint` (GAR RGIDP06 to RGIDP09).
    hints.guichet.take_if(|_| client.is_native());
    let anew = someone_else || prompts.contains(&"login") || max_age == Some(0);
    Ok(SignOnRequest {
        target: Target::sign_on_to(resource, responder),
        hints,
        login: if passive { Login::Never } else { Login::Allowed },
        force: too_old || anew,
        max_age: max_age.filter(|_| !anew),
        authn_context,
    })
}

fn choose_resource<'a>(
    ctx: &'a RequestContext,
    client: &Client,
    redirect_uri: &str,
    params: &Params,
    session: Option<&Session>,
) -> Result<&'a Resource, OAuthError> {
    let named =
        link::named_resource(ctx, params).map_err(|_| invalid_request("unknown idRessource"))?;
    let mut clues = Clues {
        platform: Some(&client.platform.id),
        named: Vec::from_iter(named.map(|resource| &*resource.id)),
        entered: session.into_iter().flat_map(Session::entered_resources).collect(),
        ..Clues::default()
    };
    match client.kind {
        ClientKind::Native { resource } => clues.named.push(&resource.id),
        ClientKind::Web { .. } => {
            clues.address = Some(Address::RedirectUri {
                given: redirect_uri,
                registered: client.redirect_uris,
            });
        }
    }
    resource_choice::choose(ctx.policies(), &clues).map_err(|why| {
        invalid_request(match why {
            NoResource::Unnamed => "idRessource is required",
            NoResource::Disagreement if !client.is_native() => "redirect_uri is another resource's",
            NoResource::Disagreement | NoResource::OtherPlatform => {
                "idRessource is another client's"
            }
            NoResource::Undeclared | NoResource::Ambiguous => {
                "redirect_uri is not that of one resource"
            }
        })
    })
}

fn check_form(params: &Params) -> Result<(), OAuthError> {
    let refuse = |code, why| Err(OAuthError(code, why));
    if params.has_repeats() {
        Err(invalid_request("a parameter is repeated"))
    } else if params.contains("request") {
        refuse(ErrorCode::RequestNotSupported, "request objects are not offered")
    } else if params.contains("request_uri") {
        refuse(ErrorCode::RequestUriNotSupported, "request objects are not offered")
    } else if params.get("response_type").ok_or(invalid_request("response_type is required"))?
        != "code"
    {
        refuse(ErrorCode::UnsupportedResponseType, "response_type must be code")
    } else if !words(params, "scope").any(|scope| scope == "openid") {
        // Other scopes change nothing, because the resource's approved attributes decide.
        refuse(ErrorCode::InvalidScope, "scope must hold openid")
    } else {
        Ok(())
    }
}

fn check_response_mode(request: &OidcRequest, params: &Params) -> Result<(), OAuthError> {
    match params.get("response_mode") {
        None | Some("query") => Ok(()),
        Some("form_post") if request.form_post => Ok(()),
        Some("form_post") => Err(invalid_request("form_post needs an http or https redirect_uri")),
        Some(_) => Err(invalid_request("response_mode must be query or form_post")),
    }
}

/// A browser opens an app's own scheme without the form's fields.
fn takes_post(redirect_uri: &str) -> bool {
    addresses::parse(redirect_uri).is_some_and(|url| matches!(url.scheme(), "http" | "https"))
}

fn check_pkce(request: &OidcRequest, params: &Params) -> Result<(), OAuthError> {
    match (&request.challenge, params.get("code_challenge_method")) {
        (None, _) if request.native => Err(invalid_request("a native client must use PKCE")),
        (None, _) => Ok(()),
        (Some(challenge), Some("S256")) if pkce::is_challenge(challenge) => Ok(()),
        (Some(_), _) => Err(invalid_request("code_challenge must be an S256 challenge")),
    }
}

/// Takes the subject from `claims`, and gives the classes of authentication that it requires.
/// `acr_values` only states a preference (OIDC Core §3.1.2.1), and the ID token says what was done.
fn read_claims(
    request: &mut OidcRequest,
    params: &Params,
) -> Result<Option<RequestedAuthnContext>, OAuthError> {
    let Some(claims) = params.get("claims") else { return Ok(None) };
    let claims = ClaimsRequest::parse(claims).ok_or(invalid_request("claims cannot be read"))?;
    if request.subject.as_ref().zip(claims.subject.as_ref()).is_some_and(|(hint, sub)| hint != sub)
    {
        return Err(invalid_request("claims and id_token_hint name two people"));
    }
    request.subject = request.subject.take().or(claims.subject);
    request.wants_acr |= claims.wants_acr;
    let classes = claims.essential_acrs;
    Ok((!classes.is_empty())
        .then_some(RequestedAuthnContext { comparison: Comparison::Exact, classes }))
}

fn words<'a>(params: &'a Params, name: &str) -> impl Iterator<Item = &'a str> {
    params.get(name).unwrap_or_default().split_whitespace()
}
