//! Lists the parts of an accepted Response that have no effect here.

use super::BEARER;
use crate::protocol::{
    saml::{Skipped, read},
    xml::Element,
};

/// The readers of the NameID and of the attributes add their own.
pub fn parts(response: Element<'_>, assertion: Element<'_>) -> Skipped {
    let mut skipped = Skipped::default();
    skipped.add_children(
        response,
        &["Issuer", "Signature", "Status", "Assertion", "EncryptedAssertion"],
    );
    skipped.add_children(
        assertion,
        &["Issuer", "Signature", "Subject", "Conditions", "AuthnStatement", "AttributeStatement"],
    );
    for subject in read::saml_children(assertion, "Subject") {
        skipped.add_children(subject, &["NameID", "EncryptedID", "SubjectConfirmation"]);
        for confirmation in read::saml_children(subject, "SubjectConfirmation") {
            if confirmation.attribute("Method") == Some(BEARER) {
                skipped.add_children(confirmation, &["SubjectConfirmationData"]);
            } else {
                skipped.add("a SubjectConfirmation other than bearer");
            }
        }
    }
    for conditions in read::saml_children(assertion, "Conditions") {
        // Every assertion is accepted only once.
        skipped.add_children(conditions, &["AudienceRestriction", "OneTimeUse"]);
    }
    for (index, statement) in read::saml_children(assertion, "AuthnStatement").enumerate() {
        if index > 0 {
            skipped.add("every AuthnStatement but the latest");
        }
        skipped.add_children(statement, &["AuthnContext"]);
        for context in read::saml_children(statement, "AuthnContext") {
            skipped.add_children(context, &["AuthnContextClassRef"]);
        }
    }
    skipped
}
