//! Reads and writes a SAML `AuthnRequest` (Interops §3.5.1).

use super::{
    Binding, Error, Expected, Header, Heading, Kind, Outbound, Verified, name_id, ns, read,
    response::BEARER,
};
use crate::{
    model::{Comparison, NameId, RequestedAuthnContext},
    protocol::xml::{Element, attribute, escape},
};

/// An authentication request that we received.
#[derive(Clone, Debug)]
pub struct AuthnRequest {
    pub header: Header,
    /// The requested ACS URL. It is not trusted: [`super::metadata::Sp::acs_for`] says where the
    /// answer may go.
    pub acs_url: Option<String>,
    pub acs_index: Option<usize>,
    pub protocol_binding: Option<String>,
    pub force_authn: bool,
    pub is_passive: bool,
    /// The service that the user wants.
    pub audience: Option<String>,
    /// The person that the assertion must be about.
    pub subject: Option<NameId>,
    pub authn_context: Option<RequestedAuthnContext>,
    /// The format that its NameIDPolicy asks for.
    pub name_id_format: Option<String>,
}

/// An authentication request that we are about to send.
#[derive(Clone, Copy, Debug, Default)]
pub struct NewAuthnRequest<'a> {
    pub acs_url: Option<&'a str>,
    pub force_authn: bool,
    pub is_passive: bool,
    pub name_id_format: Option<&'a str>,
    pub audience: Option<&'a str>,
    pub authn_context: Option<&'a RequestedAuthnContext>,
}

impl AuthnRequest {
    /// Reads the request. [`Self::check`] is separate, so that a request that fails it can still be
    /// answered.
    pub fn read(message: &Verified) -> Result<Self, Error> {
        let header = Header::read(message, Kind::AuthnRequest)?;
        let root = message.root();
        let text = |name| root.attribute(name).map(str::to_owned);
        check_unused(root)?;
        Ok(Self {
            header,
            acs_url: text("AssertionConsumerServiceURL"),
            acs_index: index(root, "AssertionConsumerServiceIndex")?,
            protocol_binding: text("ProtocolBinding"),
            force_authn: read::flag(root, "ForceAuthn")?.unwrap_or(false),
            is_passive: read::flag(root, "IsPassive")?.unwrap_or(false),
            audience: audience(root)?,
            subject: subject(root)?,
            authn_context: authn_context(root)?,
            name_id_format: name_id_format(root)?,
        })
    }

    /// Checks the request, except for replay, which needs a store.
    pub fn check(&self, expected: &Expected<'_>) -> Result<(), Error> {
        self.header.check(expected)?;
        match self.protocol_binding.as_deref().map(Binding::from_uri) {
            // Some software puts here the binding of the request itself, and takes a POST back.
            None | Some(Some(Binding::Post | Binding::Redirect)) => Ok(()),
            Some(_) => Err(Error::UnsupportedBinding),
        }
    }
}

impl NewAuthnRequest<'_> {
    pub fn write(&self, heading: &Heading<'_>) -> Outbound {
        let attributes = [
            attribute("ForceAuthn", self.force_authn.then_some("true")),
            attribute("IsPassive", self.is_passive.then_some("true")),
            attribute("ProtocolBinding", self.acs_url.map(|_| Binding::Post.uri())),
            attribute("AssertionConsumerServiceURL", self.acs_url),
        ]
        .map(|attribute| attribute.to_string());
        let mut content = format!(
            r#"<samlp:NameIDPolicy{} AllowCreate="true"/>"#,
            attribute("Format", self.name_id_format)
        );
        if let Some(audience) = self.audience {
            content += &format!(
                "<saml:Conditions><saml:AudienceRestriction><saml:Audience>{}</saml:Audience>\
                 </saml:AudienceRestriction></saml:Conditions>",
                escape(audience)
            );
        }
        content.extend(self.authn_context.map(authn_context_to_xml));
        Outbound::new(Kind::AuthnRequest, heading, None, attributes.concat(), content)
    }
}

/// Checks the form of the attributes that we do not use.
fn check_unused(request: Element<'_>) -> Result<(), Error> {
    index(request, "AttributeConsumingServiceIndex")?;
    if let Some(policy) = read::optional(request, ns::PROTOCOL, "NameIDPolicy")? {
        read::flag(policy, "AllowCreate")?;
    }
    Ok(())
}

fn name_id_format(request: Element<'_>) -> Result<Option<String>, Error> {
    let policy = child(request, ns::PROTOCOL, "NameIDPolicy")?;
    let format = policy.and_then(|policy| policy.attribute("Format"));
    Ok(format.filter(|format| !format.is_empty()).map(str::to_owned))
}

/// Returns the first audience in the request's conditions. samael parses only the requests that
/// hold more than the usual elements, to save time.
fn audience(request: Element<'_>) -> Result<Option<String>, Error> {
    let usual =
        [(ns::ASSERTION, "Issuer"), (ns::SIGNATURE, "Signature"), (ns::PROTOCOL, "NameIDPolicy")];
    if request.children().all(|child| usual.contains(&(child.namespace(), child.name()))) {
        return Ok(None);
    }
    let request: samael::schema::AuthnRequest = read::model(request)?;
    let restrictions = request.conditions.and_then(|conditions| conditions.audience_restrictions);
    Ok(restrictions.into_iter().flatten().flat_map(|one| one.audience).next())
}

/// Reads the requested subject. One that we cannot compare with the user, such as an encrypted one,
/// is an error.
fn subject(request: Element<'_>) -> Result<Option<NameId>, Error> {
    let Some(subject) = child(request, ns::ASSERTION, "Subject")? else { return Ok(None) };
    let (confirmations, identifiers): (Vec<_>, Vec<_>) =
        subject.children().partition(|child| child.name() == "SubjectConfirmation");
    let is_bearer = |confirmation: &Element| confirmation.attribute("Method") == Some(BEARER);
    if !confirmations.is_empty() && !confirmations.iter().any(is_bearer) {
        return Err(Error::Invalid("SubjectConfirmation"));
    }
    (!identifiers.is_empty()).then(|| name_id::read(subject, &[], &mut <_>::default())).transpose()
}

fn authn_context(request: Element<'_>) -> Result<Option<RequestedAuthnContext>, Error> {
    let requested = child(request, ns::PROTOCOL, "RequestedAuthnContext")?;
    // Some software sends the element empty when it asks for nothing.
    let Some(requested) = requested.filter(|it| it.children().any(|it| !it.text().is_empty()))
    else {
        return Ok(None);
    };
    let comparison = match requested.attribute("Comparison").map(str::to_ascii_lowercase).as_deref()
    {
        None | Some("exact") => Comparison::Exact,
        Some("minimum") => Comparison::Minimum,
        Some("maximum") => Comparison::Maximum,
        Some("better") => Comparison::Better,
        Some(_) => return Err(Error::Invalid("Comparison")),
    };
    let classes = requested.children().filter(|child| child.name() == "AuthnContextClassRef");
    Ok(Some(RequestedAuthnContext { comparison, classes: classes.map(Element::text).collect() }))
}

fn authn_context_to_xml(requested: &RequestedAuthnContext) -> String {
    let comparison = match requested.comparison {
        Comparison::Exact => "exact",
        Comparison::Minimum => "minimum",
        Comparison::Maximum => "maximum",
        Comparison::Better => "better",
    };
    let reference = |class: &String| {
        format!("<saml:AuthnContextClassRef>{}</saml:AuthnContextClassRef>", escape(class))
    };
    format!(
        r#"<samlp:RequestedAuthnContext Comparison="{comparison}">{}</samlp:RequestedAuthnContext>"#,
        String::from_iter(requested.classes.iter().map(reference))
    )
}

/// Finds a child element, also without a namespace, as in the examples of Interops §3.5.1.
fn child<'d>(
    request: Element<'d>,
    namespace: &str,
    name: &'static str,
) -> Result<Option<Element<'d>>, Error> {
    match (read::optional(request, namespace, name)?, read::optional(request, "", name)?) {
        (Some(_), Some(_)) => Err(Error::Repeated(name)),
        (qualified, bare) => Ok(qualified.or(bare)),
    }
}

fn index(element: Element<'_>, name: &'static str) -> Result<Option<usize>, Error> {
    element.attribute(name).map(str::parse).transpose().map_err(|_| Error::Invalid(name))
}
