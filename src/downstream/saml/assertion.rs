//! Decides what an assertion says about the user, for a publisher or for a member.

use crate::{
    broker::{
        access::AccessGrant,
        context::RequestContext,
        keepalive, opaque_ids,
        refusal::{Code, Refusal},
        release,
    },
    model::{Attributes, NameId, NameIdPolicy, Operator, PlatformProtocol, Session},
    protocol::saml::{self, name_id},
    saml_common::partner::{Party, Role},
};

/// The content of one assertion, before it is written and signed.
pub struct AssertionContent {
    /// The assertion's ID, which is its SessionIndex too.
    pub id: String,
    pub name_id: NameId,
    /// The resource or the service that it is for.
    pub target: String,
    pub attributes: Attributes,
    pub encrypt: bool,
}

/// The assertion for a publisher's resource (GAR Auth020).
pub async fn for_resource(
    ctx: &RequestContext,
    party: &Party<'_>,
    grant: &AccessGrant<'_>,
) -> Result<AssertionContent, Refusal> {
    let wants_encryption =
        matches!(grant.platform.protocol, PlatformProtocol::Saml { encrypt: true, .. });
    let alias = opaque_ids::session_alias(ctx, &grant.session.id, &party.id);
    Ok(AssertionContent {
        id: saml::new_id(),
        name_id: qualified(ctx, party, name_id::TRANSIENT, alias),
        target: grant.resource.id.clone(),
        attributes: release::with_access_token(ctx, grant).await?,
        encrypt: wants_encryption && !party.sp()?.keys.encryption.is_empty(),
    })
}

/// The assertion (VI) for a member's service, as its convention describes it (Interops §3.6.1).
pub async fn for_service(
    ctx: &RequestContext,
    party: &Party<'_>,
    session: &Session,
    audience: &str,
) -> Result<AssertionContent, Refusal> {
    let (operator, service) = (party.operator)
        .and_then(|operator| Some((operator, operator.service(audience)?)))
        .ok_or_else(|| Code::UnknownService.because("the service has left the convention"))?;
    let mut attributes = release::for_service(ctx, session, &service.release, audience).await?;
    if operator.keepalive_token {
        attributes
            .insert(keepalive::ATTRIBUTE.to_owned(), vec![keepalive::url_for(ctx, &session.id)]);
    }
    Ok(AssertionContent {
        id: saml::new_id(),
        name_id: member_name_id(ctx, party, operator, session).await?,
        target: audience.to_owned(),
        attributes,
        encrypt: operator.encrypt,
    })
}

impl AssertionContent {
    /// Whether it is about the person that a request names. The request may leave out the format
    /// and the qualifiers, but may not give other ones.
    pub fn is_about(&self, wanted: &NameId) -> bool {
        let ours = &self.name_id;
        let agrees = |wanted: &Option<String>, ours| wanted.is_none() || wanted == ours;
        wanted.value == ours.value
            && (agrees(&wanted.format, &ours.format)
                || wanted.format.as_deref() == Some(name_id::UNSPECIFIED))
            && agrees(&wanted.name_qualifier, &ours.name_qualifier)
            && agrees(&wanted.sp_name_qualifier, &ours.sp_name_qualifier)
    }
}

async fn member_name_id(
    ctx: &RequestContext,
    party: &Party<'_>,
    operator: &Operator,
    session: &Session,
) -> Result<NameId, Refusal> {
    let (format, value) = match &operator.name_id {
        NameIdPolicy::Transient => {
            (name_id::TRANSIENT, opaque_ids::session_alias(ctx, &session.id, &party.id))
        }
        NameIdPolicy::Persistent => (
            name_id::PERSISTENT,
            opaque_ids::pseudonym(ctx, &session.identity.person, &party.id.to_string()),
        ),
        NameIdPolicy::Attribute(name) => {
            let mut known =
                release::of_session_user(ctx, session, std::slice::from_ref(name), party.entity_id)
                    .await?;
            let [key] =
                <[String; 1]>::try_from(known.remove(name).unwrap_or_default()).map_err(|_| {
                    Code::NotAuthorised
                        .because(format_args!("the federation key {name} has no single value"))
                })?;
            (name_id::UNSPECIFIED, key)
        }
    };
    Ok(qualified(ctx, party, format, value))
}

fn qualified(ctx: &RequestContext, party: &Party, format: &str, value: String) -> NameId {
    NameId {
        value,
        format: Some(format.to_owned()),
        name_qualifier: Some(Role::Idp.entity_id(ctx).to_owned()),
        sp_name_qualifier: Some(party.entity_id.to_owned()),
        sp_provided_id: None,
    }
}
