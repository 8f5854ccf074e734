//! Gives attributes in exchange for an access token, whichever protocol issued it (GAR §4.4.8).

use serde_json::{Map, Value, json};

use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::{Channel, RequestContext},
        opaque_ids, partners,
        refusal::{Code, Refusal},
        session, token_release,
        tokens::{self, Purpose},
    },
    endpoint::{HttpRequest, Reply},
    model::{Attributes, Link, Participant, Resource},
    protocol::params::Params,
    rules::tokens::{AccessMode, Relation, TokenFault, relation},
};

enum UserinfoError {
    /// One of the GAR's rules on access tokens, which prescribes its own message.
    Rule(TokenFault),
    /// The person may not open the resource, or we are at fault.
    Refused(Refusal),
}

/// Answers a userinfo request. Errors are JSON too, because the caller is a program.
pub async fn serve(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    Ok(match claims(ctx, request.bearer(), &request.params).await {
        Ok(claims) => Reply::json(&claims.into()),
        Err(UserinfoError::Rule(fault)) => {
            ctx.log(&Code::NotAuthorised.because(format_args!("userinfo: {fault:?}")));
            let reply =
                Reply::json(&json!({ "error": fault.to_string() })).status(fault.http_status());
            match fault.http_status() {
                401 => reply.header("www-authenticate", "Bearer error=\"invalid_token\""),
                _ => reply,
            }
        }
        Err(UserinfoError::Refused(refusal)) => {
            ctx.log(&refusal);
            Reply::json(&json!({ "error": refusal.code.name() })).status(refusal.code.http_status())
        }
    })
}

/// Answers HEAD, which releases nothing. A caller may take its 200 as proof of a live token.
pub async fn check_token(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let sealed = request.bearer().or(request.params.get("access_token"));
    Ok(match sealed.and_then(|sealed| tokens::unseal(ctx, Purpose::Access, sealed)) {
        Some(token) if session::of_token(ctx, &token).await?.is_some() => Reply::empty(),
        _ => Reply::empty().status(401).header("www-authenticate", "Bearer"),
    })
}

async fn claims(
    ctx: &RequestContext,
    bearer: Option<&str>,
    params: &Params,
) -> Result<Map<String, Value>, UserinfoError> {
    let sealed = bearer.or(params.get("access_token")).ok_or(TokenFault::Missing)?;
    let token = tokens::unseal(ctx, Purpose::Access, sealed).ok_or(TokenFault::Expired)?;
    let (session, sign_on) = session::of_token(ctx, &token).await?.ok_or(TokenFault::Expired)?;
    let own = ctx.policies().resource(&sign_on.target);
    let own =
        own.filter(|own| sign_on.partner == Some(own.partner())).ok_or(TokenFault::Expired)?;

    let standard = access::platform_of(ctx, own)?.standard_userinfo;
    let wanted =
        params.get("idRessource").or(standard.then_some(&own.id)).ok_or(TokenFault::NoResource)?;
    let mode = AccessMode::parse(
        params.get("access_mode").or(standard.then_some("web")).unwrap_or_default(),
    )?;
    let wanted = ctx.policies().resource(wanted).ok_or(TokenFault::UnknownResource)?;
    let relation = relation(own, wanted)?;
    check_caller(ctx, &sign_on, wanted, relation)?;
    if mode == AccessMode::Reporting {
        // The answer is about the token's own resource, whose platform may require mutual TLS.
        if ctx.channel == Channel::Public {
            check_caller(ctx, &sign_on, own, Relation::Same)?;
        }
        return Ok(flat(token_release::for_reporting(ctx, &session, &sign_on, own).await?));
    }

    let mut claims =
        flat(token_release::attributes(ctx, &session, &sign_on, wanted, relation).await?);
    // Each caller of a technical resource can read its subject too, so they must not share one.
    let audience = if wanted.platform == own.platform {
        own.partner().to_string()
    } else {
        format!("{} called by {}", wanted.partner(), own.partner())
    };
    let sub = opaque_ids::pseudonym(ctx, &session.identity.person, &audience);
    claims.insert("id".to_owned(), sub.clone().into());
    claims.insert("sub".to_owned(), sub.into());
    claims.insert("auth_time".to_owned(), session.identity.authenticated_at.timestamp().into());
    if let (Link::Oidc { client_id, redirect_uri, .. }, Relation::Same) = (&sign_on.link, relation)
    {
        claims.insert("client_id".to_owned(), client_id.as_str().into());
        claims.insert("service".to_owned(), redirect_uri.as_str().into());
    }
    Ok(claims)
}

/// The caller must be the platform of the resource that it asks about, or the pupil's own app.
fn check_caller(
    ctx: &RequestContext,
    sign_on: &Participant,
    wanted: &Resource,
    relation: Relation,
) -> Result<(), Refusal> {
    let from_app = matches!(sign_on.link, Link::Oidc { native: true, .. })
        && relation == Relation::Same
        && ctx.channel == Channel::Public;
    if from_app { Ok(()) } else { partners::check_caller(ctx, &wanted.partner()) }
}

/// One value is a string, and several are an array (GAR §5.2.2.3).
fn flat(attributes: Attributes) -> Map<String, Value> {
    let value = |values: Vec<String>| match <[String; 1]>::try_from(values) {
        Ok([only]) => Value::from(only),
        Err(several) => Value::from(several),
    };
    attributes.into_iter().map(|(name, values)| (name, value(values))).collect()
}

impl From<TokenFault> for UserinfoError {
    fn from(fault: TokenFault) -> Self {
        Self::Rule(fault)
    }
}

impl From<Refusal> for UserinfoError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}
