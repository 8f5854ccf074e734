//! CAS 1 to 3: validation answers and the logout notice.

pub mod saml11;

use std::fmt::Write;

use serde_json::{Value, json};

use super::{
    saml::time,
    xml::{compose, escape},
};
use crate::model::{Attributes, Time};

const NAMESPACE: &str = "http://www.yale.edu/tp/cas";

/// The user and the attributes that a valid ticket stands for.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Principal {
    pub user: String,
    pub attributes: Attributes,
    pub authenticated_at: Time,
    /// Whether the user authenticated for this ticket. Set it to add the protocol's own attributes.
    #[serde(skip)]
    pub from_new_login: Option<bool>,
}

/// An error code of CAS §2.5.3, and its explanation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure(pub FailureCode, pub &'static str);

/// The error codes of ticket validation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureCode {
    InvalidRequest,
    InvalidTicket,
    InvalidService,
    UnauthorizedServiceProxy,
    InternalError,
}

/// The result of validating a ticket.
pub type Validation = Result<Principal, Failure>;

impl Principal {
    /// The attributes that the schema of CAS 3 puts first, in its order (CAS appendix A).
    fn protocol_attributes(&self) -> Vec<(&'static str, Value)> {
        let Some(from_new_login) = self.from_new_login else { return Vec::new() };
        vec![
            ("authenticationDate", time::format(self.authenticated_at).into()),
            ("longTermAuthenticationRequestTokenUsed", false.into()),
            ("isFromNewLogin", from_new_login.into()),
        ]
    }
}

impl FailureCode {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidRequest => "INVALID_REQUEST",
            Self::InvalidTicket => "INVALID_TICKET",
            Self::InvalidService => "INVALID_SERVICE",
            Self::UnauthorizedServiceProxy => "UNAUTHORIZED_SERVICE_PROXY",
            Self::InternalError => "INTERNAL_ERROR",
        }
    }
}

/// Writes the plain-text answer of CAS 1.
pub fn text(validation: &Validation) -> String {
    match validation {
        Ok(principal) => format!("yes\n{}\n", principal.user),
        Err(_) => "no\n\n".to_owned(),
    }
}

/// Writes the XML answer of CAS 2 and 3.
pub fn xml(validation: &Validation) -> String {
    let mut xml = compose(format_args!("<cas:serviceResponse xmlns:cas='{NAMESPACE}'>\n"));
    match validation {
        Ok(principal @ Principal { user, attributes, .. }) => {
            xml.push_str("  <cas:authenticationSuccess>\n");
            let _ =
                writeln!(xml, "    <cas:user>{}</cas:user>\n    <cas:attributes>", escape(user));
            for (name, value) in principal.protocol_attributes() {
                let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                let _ = writeln!(xml, "      <cas:{name}>{value}</cas:{name}>");
            }
            // Names are our own attribute codes, all of them valid element names.
            for (name, values) in attributes {
                for value in values {
                    let _ = writeln!(xml, "      <cas:{name}>{}</cas:{name}>", escape(value));
                }
            }
            xml.push_str("    </cas:attributes>\n  </cas:authenticationSuccess>\n");
        }
        Err(Failure(code, why)) => {
            let (tag, code) = ("cas:authenticationFailure", code.as_str());
            let _ = writeln!(xml, "  <{tag} code=\"{code}\">{}</{tag}>", escape(why));
        }
    }
    xml + "</cas:serviceResponse>\n"
}

/// Writes the JSON answer of CAS 3.
pub fn json(validation: &Validation) -> Value {
    let answer = match validation {
        Ok(principal @ Principal { user, attributes, .. }) => {
            let own = principal.protocol_attributes().into_iter();
            let attributes: serde_json::Map<_, _> = own
                .map(|(name, value)| (name.to_owned(), json!([value])))
                .chain(attributes.iter().map(|(name, values)| (name.clone(), json!(values))))
                .collect();
            json!({ "authenticationSuccess": { "user": user, "attributes": attributes } })
        }
        Err(Failure(code, why)) => {
            json!({ "authenticationFailure": { "code": code.as_str(), "description": why } })
        }
    };
    json!({ "serviceResponse": answer })
}

/// Writes the `logoutRequest` form field (CAS appendix C). Clients match its XML prefixes
/// literally.
pub fn logout_request(id: &str, ticket: &str, now: Time) -> String {
    format!(
        "<samlp:LogoutRequest xmlns:samlp=\"urn:oasis:names:tc:SAML:2.0:protocol\" \
         ID=\"_{id}\" Version=\"2.0\" IssueInstant=\"{}\">\
         <saml:NameID xmlns:saml=\"urn:oasis:names:tc:SAML:2.0:assertion\">@NOT_USED@</saml:NameID>\
         <samlp:SessionIndex>{}</samlp:SessionIndex></samlp:LogoutRequest>",
        time::format(now),
        escape(ticket),
    )
}
