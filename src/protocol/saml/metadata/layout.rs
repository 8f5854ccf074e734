//! Finds the elements that are not where SAML metadata §2.3 and §2.4 put them.
//!
//! The reader looks elements up by name, so their order never matters to it. Stricter software
//! refuses such a document, which the partner should know.

use super::Warnings;
use crate::protocol::{saml::ns, xml::Element};

/// The children of an entity, in order. The names of one group may be mixed.
const ENTITY: &[&[&str]] = &[
    &["Signature"],
    &["Extensions"],
    &[
        "IDPSSODescriptor",
        "SPSSODescriptor",
        "RoleDescriptor",
        "AuthnAuthorityDescriptor",
        "AttributeAuthorityDescriptor",
        "PDPDescriptor",
        "AffiliationDescriptor",
    ],
    &["Organization"],
    &["ContactPerson"],
    &["AdditionalMetadataLocation"],
];
/// The first children of both roles, in order.
const ROLE: &[&str] = &[
    "Signature",
    "Extensions",
    "KeyDescriptor",
    "Organization",
    "ContactPerson",
    "ArtifactResolutionService",
    "SingleLogoutService",
    "ManageNameIDService",
    "NameIDFormat",
];
const IDP: &[&str] = &[
    "SingleSignOnService",
    "NameIDMappingService",
    "AssertionIDRequestService",
    "AttributeProfile",
    "Attribute",
];
const SP: &[&str] = &["AssertionConsumerService", "AttributeConsumingService"];

/// Warns about the children of an entity or of a role that are unknown, misplaced or out of order.
pub(super) fn check(parent: Element<'_>, warnings: &mut Warnings) {
    let mut latest = None;
    for child in parent.children() {
        match (rank(parent, child), latest) {
            (None, _) => warnings.skip(child, "SAML metadata has no such element in this place"),
            (Some(rank), Some((highest, name))) if rank < highest => {
                warnings.note(child, format_args!("out of order, it should come before {name}"));
            }
            (Some(rank), _) => latest = Some((rank, child.name())),
        }
        if child.is(ns::METADATA, "Extensions") {
            check_extensions(parent, child, warnings);
        }
    }
}

/// The position that the schema gives to a child, or `None` if it may not be in this parent.
pub(super) fn rank(parent: Element<'_>, child: Element<'_>) -> Option<usize> {
    let name = child.name();
    let namespace = match name {
        "Signature" => ns::SIGNATURE,
        "Attribute" => ns::ASSERTION,
        _ => ns::METADATA,
    };
    let rank = match parent.name() {
        "IDPSSODescriptor" => ROLE.iter().chain(IDP).position(|it| *it == name),
        "SPSSODescriptor" => ROLE.iter().chain(SP).position(|it| *it == name),
        _ => ENTITY.iter().position(|group| group.contains(&name)),
    };
    rank.filter(|_| child.namespace() == namespace)
}

fn check_extensions(parent: Element<'_>, extensions: Element<'_>, warnings: &mut Warnings) {
    if extensions.children().next().is_none() {
        warnings.skip(extensions, "it is empty");
    }
    for extension in extensions.children() {
        let home = match (extension.namespace(), extension.name()) {
            (ns::METADATA, _) => "outside Extensions",
            (ns::METADATA_UI, "UIInfo") if parent.name() == "EntityDescriptor" => {
                "in the Extensions of a role"
            }
            (ns::METADATA_UI, "DisplayName") => "in a UIInfo",
            (ns::DISCOVERY, "DiscoveryResponse") if parent.name() != "SPSSODescriptor" => {
                "in the Extensions of an SPSSODescriptor"
            }
            _ => continue,
        };
        warnings.skip(extension, format_args!("it belongs {home}"));
    }
}
