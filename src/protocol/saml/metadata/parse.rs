//! Parses a metadata document and extracts one entity from it.

use url::Url;

use super::{Acs, EncryptionKey, Endpoint, Entity, Error, Idp, Keys, Schema, Sp, default_rank};
use crate::{
    model::Time,
    pki::{Certificate, chain},
    protocol::{
        saml::{self, Binding, Trust, ns, read},
        xml::{Document, Element, Limits},
    },
};

/// Limits the certificates of one role, because finding their leaves takes quadratic time.
const MAX_CERTIFICATES: usize = 64;

/// Which entity is wanted, and what the document must satisfy.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    /// The entity to extract. With `None`, the document must hold only one.
    pub entity_id: Option<&'a str>,
    /// Who must have signed the document's root. With `None`, signatures are not looked at.
    pub signed_by: Option<Trust<'a>>,
    /// The XML schema to validate against. The structural checks run with or without it.
    pub schema: Option<&'a Schema>,
    pub now: Time,
}

/// Checks a metadata document, and returns the selected entity.
pub fn parse(bytes: &[u8], selection: &Selection<'_>) -> Result<Entity, Error> {
    let document = Document::parse(bytes, Limits::METADATA)?;
    if !is_descriptor(document.root()) {
        return Err(Error::NotMetadata);
    }
    if let Some(trust) = selection.signed_by
        && !trust.verify_enveloped(&document).map_err(Error::Signature)?
    {
        return Err(Error::Signature(saml::Error::Unsigned));
    }
    let entity = entity(select(document.root(), selection.entity_id)?)?;
    if let Some(schema) = selection.schema {
        schema.validate(&entity.xml)?;
    }
    match entity.valid_until {
        Some(end) if end <= selection.now => Err(Error::Expired(end)),
        _ => Ok(entity),
    }
}

fn is_descriptor(element: Element<'_>) -> bool {
    element.is(ns::METADATA, "EntityDescriptor") || element.is(ns::METADATA, "EntitiesDescriptor")
}

fn select<'d>(root: Element<'d>, wanted: Option<&str>) -> Result<Element<'d>, Error> {
    // Only descriptors are entered: what sits inside a signature is not covered by it.
    let (mut pending, mut found) = (vec![root], Vec::new());
    while let Some(descriptor) = pending.pop() {
        if descriptor.name() == "EntitiesDescriptor" {
            pending.extend(descriptor.children().filter(|&child| is_descriptor(child)));
        } else if wanted.is_none() || descriptor.attribute("entityID") == wanted {
            found.push(descriptor);
        }
    }
    match (found.as_slice(), wanted) {
        (&[entity], _) => Ok(entity),
        ([], Some(wanted)) if root.name() == "EntityDescriptor" => Err(Error::WrongEntity {
            wanted: wanted.to_owned(),
            found: read::attribute(root, "entityID")?.escape_debug().collect(),
        }),
        ([], Some(wanted)) => Err(Error::NotFound(wanted.to_owned())),
        _ => Err(Error::NotOne(found.len())),
    }
}

fn entity(element: Element<'_>) -> Result<Entity, saml::Error> {
    let (idp_role, sp_role) = (role(element, "IDPSSODescriptor"), role(element, "SPSSODescriptor"));
    let roles: Vec<_> = idp_role.into_iter().chain(sp_role).collect();
    if roles.is_empty() {
        return Err(saml::Error::Missing("an IDPSSODescriptor or SPSSODescriptor for SAML 2.0"));
    }
    let ends: Vec<_> = (element.lineage().chain(roles.iter().copied()))
        .map(|scope| read::instant(scope, "validUntil"))
        .collect::<Result<_, _>>()?;
    Ok(Entity {
        entity_id: read::attribute(element, "entityID")?.to_owned(),
        display_name: display_name(element, &roles),
        valid_until: ends.into_iter().flatten().min(),
        idp: idp_role.map(idp).transpose()?,
        sp: sp_role.map(sp).transpose()?,
        xml: element.standalone(),
    })
}

/// Finds the first role of that name that supports SAML 2.0.
fn role<'d>(entity: Element<'d>, name: &str) -> Option<Element<'d>> {
    entity.children_named(ns::METADATA, name).find(|role| {
        let protocols = role.attribute("protocolSupportEnumeration").unwrap_or_default();
        protocols.split_whitespace().any(|protocol| protocol == ns::PROTOCOL)
    })
}

fn idp(role: Element<'_>) -> Result<Idp, saml::Error> {
    let idp = Idp {
        keys: keys(role)?,
        sso: endpoints(role, "SingleSignOnService")?,
        slo: endpoints(role, "SingleLogoutService")?,
        want_authn_requests_signed: read::flag(role, "WantAuthnRequestsSigned")?.unwrap_or(false),
    };
    if Endpoint::pick(&idp.sso, &[Binding::Redirect, Binding::Post]).is_none() {
        return Err(saml::Error::Missing("a SingleSignOnService for HTTP-Redirect or HTTP-POST"));
    }
    if idp.keys.signing.is_empty() {
        return Err(saml::Error::Missing("the identity provider's signing certificate"));
    }
    Ok(idp)
}

fn sp(role: Element<'_>) -> Result<Sp, saml::Error> {
    let acs: Vec<_> = (role.children_named(ns::METADATA, "AssertionConsumerService"))
        .filter(|service| binding(*service) == Some(Binding::Post))
        .map(indexed)
        .collect::<Result<_, _>>()?;
    if acs.is_empty() {
        return Err(saml::Error::Missing("an AssertionConsumerService for HTTP-POST"));
    }
    let mut returns: Vec<_> = (extensions(role, ns::DISCOVERY, "DiscoveryResponse").map(indexed))
        .collect::<Result<_, _>>()?;
    returns.sort_by_key(|endpoint| default_rank(endpoint.is_default));
    Ok(Sp {
        keys: keys(role)?,
        acs,
        slo: endpoints(role, "SingleLogoutService")?,
        discovery_responses: returns.into_iter().map(|endpoint| endpoint.location).collect(),
        authn_requests_signed: read::flag(role, "AuthnRequestsSigned")?.unwrap_or(false),
        want_assertions_signed: read::flag(role, "WantAssertionsSigned")?.unwrap_or(false),
    })
}

fn keys(role: Element<'_>) -> Result<Keys, saml::Error> {
    let published = role.descendants().filter(|it| it.is(ns::SIGNATURE, "X509Certificate"));
    if published.count() > MAX_CERTIFICATES {
        return Err(saml::Error::Invalid("the number of certificates"));
    }
    let mut keys = Keys::default();
    for descriptor in role.children_named(ns::METADATA, "KeyDescriptor") {
        let usage = descriptor.attribute("use");
        if !matches!(usage, None | Some("signing" | "encryption")) {
            return Err(saml::Error::Invalid("the use of a KeyDescriptor"));
        }
        let methods: Vec<String> = (descriptor.children_named(ns::METADATA, "EncryptionMethod"))
            .filter_map(|method| method.attribute("Algorithm").map(Into::into))
            .collect();
        let info = read::required(descriptor, ns::SIGNATURE, "KeyInfo")?;
        for certificate in leaves(info)? {
            if usage != Some("encryption") {
                keys.signing.push(certificate.clone());
            }
            if usage != Some("signing") {
                keys.encryption.push(EncryptionKey { certificate, methods: methods.clone() });
            }
        }
    }
    // Some software gives each certificate of a chain its own KeyDescriptor.
    keys.signing = chain::without_issuers(&keys.signing);
    let encryption = Vec::from_iter(keys.encryption.iter().map(|key| key.certificate.clone()));
    let encryption = chain::without_issuers(&encryption);
    keys.encryption.retain(|key| encryption.contains(&key.certificate));
    Ok(keys)
}

/// An X509Data holds one chain, in any order. Only its leaf is a key of
/// the partner.
fn leaves(key_info: Element<'_>) -> Result<Vec<Certificate>, saml::Error> {
    let certificate = |element: Element<'_>| {
        let der = read::bytes(&element.text(), "an X509Certificate")?;
        Certificate::from_der(&der).map_err(|_| saml::Error::Invalid("an X509Certificate"))
    };
    let (mut all, mut leaves) = (Vec::new(), Vec::new());
    for data in key_info.children_named(ns::SIGNATURE, "X509Data") {
        let certificates = data.children_named(ns::SIGNATURE, "X509Certificate").map(certificate);
        let certificates = certificates.collect::<Result<Vec<_>, _>>()?;
        leaves.extend(chain::leaf(&certificates));
        all.extend(certificates);
    }
    // A chain may also be spread over several X509Data.
    let overall = chain::leaves(&all);
    leaves.retain(|leaf| overall.contains(leaf));
    Ok(leaves)
}

/// Reads the endpoints whose binding we support.
fn endpoints(role: Element<'_>, name: &str) -> Result<Vec<Endpoint>, saml::Error> {
    let endpoint = |(service, binding)| {
        let response_location = web_url(service, "ResponseLocation")?;
        Ok(Endpoint { binding, location: location(service)?, response_location })
    };
    let services = role.children_named(ns::METADATA, name);
    services.filter_map(|service| Some((service, binding(service)?))).map(endpoint).collect()
}

fn indexed(service: Element<'_>) -> Result<Acs, saml::Error> {
    let index = read::attribute(service, "index")?.parse();
    Ok(Acs {
        location: location(service)?,
        index: index.map_err(|_| saml::Error::Invalid("index"))?,
        is_default: read::flag(service, "isDefault")?,
    })
}

fn binding(service: Element<'_>) -> Option<Binding> {
    Binding::from_uri(service.attribute("Binding")?)
}

fn location(service: Element<'_>) -> Result<String, saml::Error> {
    web_url(service, "Location")?.ok_or(saml::Error::Missing("Location"))
}

/// Reads an HTTP or HTTPS URL. Other schemes, such as `javascript:`, must not reach a form or a
/// redirect.
fn web_url(service: Element<'_>, name: &'static str) -> Result<Option<String>, saml::Error> {
    let Some(text) = service.attribute(name) else { return Ok(None) };
    let is_web = Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    if is_web && !text.contains(char::is_control) {
        Ok(Some(text.to_owned()))
    } else {
        Err(saml::Error::Invalid(name))
    }
}

fn extensions<'d>(
    role: Element<'d>,
    namespace: &str,
    name: &str,
) -> impl Iterator<Item = Element<'d>> {
    let all = role.children_named(ns::METADATA, "Extensions").flat_map(Element::children);
    all.filter(move |extension| extension.is(namespace, name))
}

fn display_name(entity: Element<'_>, roles: &[Element<'_>]) -> Option<String> {
    let best = |parent: Element<'_>, namespace, name| {
        let names = parent.children_named(namespace, name).filter(|name| !name.text().is_empty());
        let speaks = |name: &Element<'_>, tag| name.language().is_some_and(|l| l.starts_with(tag));
        names.min_by_key(|name| (!speaks(name, "fr"), !speaks(name, "en"))).map(Element::text)
    };
    (roles.iter().flat_map(|&role| extensions(role, ns::METADATA_UI, "UIInfo")))
        .find_map(|info| best(info, ns::METADATA_UI, "DisplayName"))
        .or_else(|| {
            let organization = entity.child(ns::METADATA, "Organization")?;
            best(organization, ns::METADATA, "OrganizationDisplayName")
        })
}
