//! A received message, before and after its signature is checked.

use std::sync::Arc;

use super::{
    Binding, Kind, MAX_RELAY_STATE, Parameters, check_relay_state,
    redirect::{self, DetachedSignature},
};
use crate::protocol::{
    saml::{Error, Trust, ns, read},
    xml::{self, Document, Element},
};

/// A received message whose signature is not checked yet. It exposes only what is needed to find
/// the sender's keys.
#[derive(Clone)]
pub struct Inbound {
    binding: Binding,
    kind: Kind,
    issuer: String,
    relay_state: Option<String>,
    document: Arc<Document>,
    detached: Option<DetachedSignature>,
}

/// Whether a message must be signed. A signature that is present must be right either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signature {
    Required,
    Optional,
}

/// A message that has passed [`Inbound::verify`].
pub struct Verified {
    message: Inbound,
    is_signed: bool,
}

impl Inbound {
    /// Decodes an HTTP-Redirect message from the query exactly as it came, without its `?`.
    pub fn from_redirect(raw_query: &str) -> Result<Self, Error> {
        let query = redirect::decode(raw_query)?;
        let message = Self::new(Binding::Redirect, xml::parse(&query.message)?)?;
        Self { detached: query.signature, ..message }.carried_in(query.parameter, query.relay_state)
    }

    /// Decodes an HTTP-POST message from all the fields of the form, including repeated ones.
    pub fn from_post(
        fields: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<Self, Error> {
        let form = Parameters::collect(fields)?;
        let bytes = read::bytes(form.message.as_ref(), form.name)?;
        // Some software deflates here too, as for a redirect.
        let document = xml::parse(&bytes).or_else(|error| {
            redirect::inflate(&bytes).and_then(|inflated| xml::parse(&inflated).ok()).ok_or(error)
        })?;
        let relay_state = form.relay_state.map(|value| value.as_ref().to_owned());
        Self::new(Binding::Post, document)?.carried_in(form.name, relay_state)
    }

    /// Decodes a message from the body of a SOAP 1.1 request or reply.
    pub fn from_soap(body: &[u8]) -> Result<Self, Error> {
        let envelope = xml::parse(body)?;
        if !envelope.root().is(ns::SOAP, "Envelope") {
            return Err(Error::Missing("the SOAP 1.1 Envelope"));
        }
        let body = read::required(envelope.root(), ns::SOAP, "Body")?;
        let message = read::only_child(body).ok_or(Error::Invalid("the SOAP Body"))?;
        if message.is(ns::SOAP, "Fault") {
            return Err(Error::Malformed("it is a SOAP fault".into()));
        }
        Self::new(Binding::Soap, xml::parse(message.standalone().as_bytes())?)
    }

    pub fn binding(&self) -> Binding {
        self.binding
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The issuer that the message names, which is not verified yet.
    pub fn claimed_issuer(&self) -> &str {
        &self.issuer
    }

    /// The unverified InResponseTo, used to find the request that a response claims to answer.
    pub fn claimed_in_response_to(&self) -> Option<&str> {
        self.document.root().attribute("InResponseTo")
    }

    pub fn relay_state(&self) -> Option<&str> {
        self.relay_state.as_deref()
    }

    /// The unverified assertion ID, used to trace a Response that may then be refused.
    pub fn claimed_assertion_id(&self) -> Option<&str> {
        self.document.root().child(ns::ASSERTION, "Assertion")?.attribute("ID")
    }

    /// The unverified XML, for the trace.
    pub fn xml(&self) -> &str {
        self.document.text()
    }

    /// Checks the signature. `trust` holds the keys of the partner that [`Self::claimed_issuer`]
    /// names.
    pub fn verify(self, trust: &Trust<'_>, signature: Signature) -> Result<Verified, Error> {
        let is_signed = match &self.detached {
            Some(detached) => detached.verify(trust).map(|()| true)?,
            // In a redirect only the query's signature counts, since it alone covers RelayState.
            None => trust.verify_enveloped(&self.document)? && self.binding != Binding::Redirect,
        };
        if signature == Signature::Required && !is_signed {
            return Err(Error::Unsigned);
        }
        Ok(Verified { message: self, is_signed })
    }

    fn new(binding: Binding, document: Document) -> Result<Self, Error> {
        let root = document.root();
        let kind = Kind::ALL.into_iter().find(|kind| root.is(ns::PROTOCOL, kind.element()));
        let kind = kind.ok_or(Error::Missing("a SAML 2.0 sign-on or logout message"))?;
        // An unsigned Response may leave its assertion to name the issuer (SAML profiles §4.1.4.2).
        let issuer = read::optional(root, ns::ASSERTION, "Issuer")?.or_else(|| {
            let assertion =
                root.child(ns::ASSERTION, "Assertion").filter(|_| kind == Kind::Response);
            assertion?.child(ns::ASSERTION, "Issuer")
        });
        let issuer = issuer.ok_or(Error::Missing("Issuer"))?.text();
        Ok(Self {
            binding,
            kind,
            issuer,
            relay_state: None,
            document: document.into(),
            detached: None,
        })
    }

    fn carried_in(
        self,
        parameter: &'static str,
        relay_state: Option<String>,
    ) -> Result<Self, Error> {
        if self.kind.parameter() != parameter {
            return Err(Error::Invalid(parameter));
        }
        check_relay_state(relay_state.as_deref(), MAX_RELAY_STATE)?;
        Ok(Self { relay_state: relay_state.filter(|value| !value.is_empty()), ..self })
    }
}

impl Verified {
    pub fn binding(&self) -> Binding {
        self.message.binding
    }

    pub fn kind(&self) -> Kind {
        self.message.kind
    }

    pub fn issuer(&self) -> &str {
        &self.message.issuer
    }

    pub fn relay_state(&self) -> Option<&str> {
        self.message.relay_state()
    }

    pub fn is_signed(&self) -> bool {
        self.is_signed
    }

    /// The message's ID, used to answer a request that is too malformed to be read.
    pub fn id(&self) -> Option<String> {
        read::bounded_id(self.root().attribute("ID")?).ok()
    }

    /// The XML as it was received, for the trace.
    pub fn xml(&self) -> &str {
        self.message.document.text()
    }

    pub(in crate::protocol::saml) fn root(&self) -> Element<'_> {
        self.message.document.root()
    }
}
