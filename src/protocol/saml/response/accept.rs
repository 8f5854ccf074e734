//! Validates a Response from an identity provider (SAML profiles §4.1.4.3).

use std::cmp::Reverse;

use samael::schema::{self, Conditions, SubjectConfirmationData};

use super::{BEARER, attributes, unused};
use crate::{
    model::{Attributes, NameId, Time},
    pki::KeyPair,
    protocol::{
        saml::{
            Binding, Error, Expected, Header, Inbound, Kind, Signature, Skipped, Trust, Verified,
            encryption, header::is_our_url, name_id, ns, read,
        },
        xml::{self, Document, Element},
    },
};

/// The values and keys that a Response is checked against.
#[derive(Clone, Copy)]
pub struct Acceptance<'a> {
    pub expected: Expected<'a>,
    pub trust: Trust<'a>,
    /// Whether the Response itself must be signed. If it is not signed, the assertion must be.
    pub response_signature: Signature,
    pub decryption_keys: &'a [&'a KeyPair],
    pub audiences: &'a [&'a str],
    /// Our ACS URL, and our entity id (Interops §3.6.1.2).
    pub recipients: &'a [&'a str],
    /// Our request's id. With `None`, the Response must be unsolicited.
    pub in_response_to: Option<&'a str>,
}

/// An assertion that has passed every check but replay, which needs a store.
#[derive(Clone, Debug)]
pub struct Assertion {
    pub id: String,
    /// When the assertion becomes too old to be accepted, so that its replay record can be dropped.
    pub replay_until: Time,
    /// Which of the accepted audiences it is for.
    pub audience: String,
    pub name_id: NameId,
    pub session_index: Option<String>,
    pub authn_instant: Time,
    pub authn_class: Option<String>,
    pub session_not_on_or_after: Option<Time>,
    /// The attributes by Name, and also by FriendlyName where that is not already a Name.
    pub attributes: Attributes,
    pub skipped: Skipped,
    /// The Response as received, signatures included.
    pub xml: String,
    /// The assertion, when it came encrypted.
    pub decrypted_xml: Option<String>,
}

/// Verifies, decrypts and checks a Response, and returns its assertion.
pub fn accept(message: Inbound, acceptance: &Acceptance<'_>) -> Result<Assertion, Error> {
    accept_named_by(None, message, acceptance)
}

/// Works like [`accept`]. If there is no NameID, the value of `attribute` stands for it.
pub fn accept_named_by(
    attribute: Option<&str>,
    message: Inbound,
    acceptance: &Acceptance<'_>,
) -> Result<Assertion, Error> {
    let response = message.verify(&acceptance.trust, acceptance.response_signature)?;
    acceptance.check_response(&response)?;
    let (document, was_encrypted) = acceptance.signed_assertion(&response)?;
    let assertion: schema::Assertion = read::model(document.root())?;
    let audience = acceptance.check_assertion(&assertion, document.root())?;

    let expected = &acceptance.expected;
    let statements = assertion.authn_statements.unwrap_or_default();
    let session_end = statements.iter().filter_map(|it| it.session_not_on_or_after).min();
    let any_index = statements.iter().find_map(|it| it.session_index.clone());
    let statement = statements.into_iter().min_by_key(|it| Reverse(it.authn_instant));
    let statement = statement.ok_or(Error::Missing("AuthnStatement"))?;
    expected.check_not_passed("SessionNotOnOrAfter", session_end)?;
    expected.check_reached("AuthnInstant", statement.authn_instant)?;

    let (root, keys) = (document.root(), acceptance.decryption_keys);
    let mut skipped = unused::parts(response.root(), root);
    let attributes = attributes::read(root, keys, &mut skipped);
    let subject = read::required(root, ns::ASSERTION, "Subject")?;
    let name_id = match name_id::read(subject, keys, &mut skipped) {
        Err(missing @ Error::Missing("NameID")) => {
            let value = attribute.and_then(|name| first_value(&attributes, name));
            name_id::substitute(value.ok_or(missing)?)
        }
        name_id => name_id?,
    };
    Ok(Assertion {
        id: read::bounded_id(&assertion.id)?,
        replay_until: expected.stale_at(assertion.issue_instant),
        audience: audience.to_owned(),
        name_id,
        session_index: statement.session_index.or(any_index),
        authn_instant: statement.authn_instant.ok_or(Error::Missing("AuthnInstant"))?,
        authn_class: statement.authn_context.and_then(|context| context.value?.value),
        session_not_on_or_after: session_end,
        attributes,
        skipped,
        xml: response.xml().to_owned(),
        decrypted_xml: was_encrypted.then(|| document.text().to_owned()),
    })
}

impl<'a> Acceptance<'a> {
    fn check_response(&self, response: &Verified) -> Result<(), Error> {
        let header = Header::read(response, Kind::Response)?;
        if response.binding() != Binding::Post {
            return Err(Error::UnsupportedBinding);
        }
        header.check(&self.expected)?;
        self.check_answers(response.root().attribute("InResponseTo"))?;
        match read::status(response.root())? {
            status if status.is_success() => Ok(()),
            status if response.is_signed() => Err(Error::Status(status)),
            status => Err(Error::UnsignedStatus(status)),
        }
    }

    /// The assertion as a document of its own, so that what is verified is all that can be read,
    /// and whether it came encrypted.
    fn signed_assertion(&self, response: &Verified) -> Result<(Document, bool), Error> {
        let is_assertion = |element: &Element<'_>| {
            matches!(element.name(), "Assertion" | "EncryptedAssertion")
                && element.namespace() == ns::ASSERTION
        };
        let anywhere = response.root().descendants().filter(is_assertion).count();
        let element = response.root().children().find(is_assertion).filter(|_| anywhere == 1);
        let element = element.ok_or(Error::AssertionCount)?;

        let is_encrypted = element.name() == "EncryptedAssertion";
        let verify = |document: Document| {
            let is_signed = self.trust.verify_enveloped(&document)? || response.is_signed();
            is_signed.then_some((document, is_encrypted)).ok_or(Error::Unsigned)
        };
        if !is_encrypted {
            return verify(xml::parse(element.standalone().as_bytes())?);
        }
        let content = encryption::decrypt(element, "Assertion", self.decryption_keys)?;
        verify(content.document).or_else(|error| {
            // Inclusive canonicalisation covers the namespaces around the assertion, and there were
            // none if it was signed before it was put in the Response.
            let alone = xml::parse(content.plaintext.as_bytes()).ok();
            let alone = alone.filter(|it| it.root().is(ns::ASSERTION, "Assertion"));
            alone.and_then(|it| verify(it).ok()).ok_or_else(|| Error::Decrypted(error.into()))
        })
    }

    /// Checks the assertion, and returns its audience.
    fn check_assertion(
        &self,
        assertion: &schema::Assertion,
        element: Element<'_>,
    ) -> Result<&'a str, Error> {
        let issuer = assertion.issuer.value.as_deref().unwrap_or_default();
        self.expected.check_origin(&assertion.version, issuer, assertion.issue_instant)?;

        // One bearer confirmation that holds is enough.
        (assertion
            .subject
            .iter()
            .flat_map(|subject| subject.subject_confirmations.iter().flatten()))
        .filter(|confirmation| confirmation.method.as_deref() == Some(BEARER))
        .filter_map(|confirmation| confirmation.subject_confirmation_data.as_ref())
        .map(|data| self.check_confirmation(data))
        .reduce(|earlier, next| next.or(earlier))
        .ok_or(Error::Missing("a bearer SubjectConfirmationData"))??;

        // samael drops the conditions that it does not know (SAML core §2.5.1.1 forbids that).
        let known = ["AudienceRestriction", "OneTimeUse", "ProxyRestriction"];
        let conditions = element.children().filter(|child| child.name() == "Conditions");
        let is_known = |one: &Element<'_>| read::is_saml(*one) && known.contains(&one.name());
        if let Some(unknown) = conditions.flat_map(Element::children).find(|one| !is_known(one)) {
            let name = unknown.raw_attribute("type").unwrap_or(unknown.name());
            return Err(Error::quoting(Error::UnknownCondition, name));
        }
        self.check_conditions(assertion.conditions.as_ref().ok_or(Error::Missing("Conditions"))?)
    }

    fn check_confirmation(&self, data: &SubjectConfirmationData) -> Result<(), Error> {
        let recipient = data.recipient.as_deref().ok_or(Error::Missing("Recipient"))?;
        if !self.recipients.iter().any(|ours| is_our_url(ours, recipient)) {
            return Err(Error::quoting(Error::Recipient, recipient));
        }
        self.check_answers(data.in_response_to.as_deref())?;
        let end = data.not_on_or_after.ok_or(Error::Missing("the confirmation's NotOnOrAfter"))?;
        self.expected.check_not_passed("the confirmation's NotOnOrAfter", Some(end))?;
        self.expected.check_reached("the confirmation's NotBefore", data.not_before)
    }

    fn check_conditions(&self, conditions: &Conditions) -> Result<&'a str, Error> {
        self.expected.check_reached("NotBefore", conditions.not_before)?;
        self.expected.check_not_passed("NotOnOrAfter", conditions.not_on_or_after)?;
        let restrictions = conditions.audience_restrictions.as_deref().unwrap_or_default();
        let is_allowed = |ours: &&str| {
            !restrictions.is_empty()
                && restrictions.iter().all(|one| one.audience.iter().any(|named| named == ours))
        };
        self.audiences.iter().copied().find(is_allowed).ok_or_else(|| {
            let named = restrictions.iter().map(|one| one.audience.join(" or "));
            match Vec::from_iter(named).join(" and ") {
                named if named.is_empty() => Error::Audience("none is named".into()),
                named => Error::quoting(Error::Audience, &named),
            }
        })
    }

    fn check_answers(&self, in_response_to: Option<&str>) -> Result<(), Error> {
        (in_response_to == self.in_response_to).then_some(()).ok_or(Error::InResponseTo)
    }
}

/// The first value of an attribute, whatever the case of its name.
fn first_value(attributes: &Attributes, name: &str) -> Option<String> {
    attributes.iter().find(|(other, _)| other.eq_ignore_ascii_case(name))?.1.first().cloned()
}
