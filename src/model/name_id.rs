//! The identifier that a SAML partner and Portique share for a user.

use serde::{Deserialize, Serialize, Serializer};

/// A SAML NameID. It is kept with its qualifiers, because partners match all of it at logout.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(from = "Stored<String>")]
pub struct NameId {
    pub value: String,
    pub format: Option<String>,
    pub name_qualifier: Option<String>,
    pub sp_name_qualifier: Option<String>,
    pub sp_provided_id: Option<String>,
}

/// A NameID and its SessionIndex.
pub type SamlSession<'a> = (&'a NameId, Option<&'a str>);

/// The stored form, which has had four fields since the first release. An `SPProvidedID` is rare,
/// so it follows the last of them after a NUL, which no XML text can hold.
#[derive(Serialize, Deserialize)]
struct Stored<T> {
    value: T,
    format: Option<T>,
    name_qualifier: Option<T>,
    sp_name_qualifier: Option<T>,
}

impl NameId {
    /// The format of an identifier that may change at each sign-on.
    pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
    /// The format of a stable pseudonym.
    pub const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
    /// The format of an identifier whose meaning the partners agree on.
    pub const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

    pub fn is_transient(&self) -> bool {
        self.format.as_deref() == Some(Self::TRANSIENT)
    }
}

impl Serialize for NameId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let qualifier = self.sp_name_qualifier.as_deref();
        let joined =
            self.sp_provided_id.as_ref().map(|id| format!("{}\0{id}", qualifier.unwrap_or("")));
        let stored = Stored {
            value: self.value.as_str(),
            format: self.format.as_deref(),
            name_qualifier: self.name_qualifier.as_deref(),
            sp_name_qualifier: joined.as_deref().or(qualifier),
        };
        stored.serialize(serializer)
    }
}

impl From<Stored<String>> for NameId {
    fn from(Stored { value, format, name_qualifier, sp_name_qualifier }: Stored<String>) -> Self {
        let (sp_name_qualifier, sp_provided_id) =
            match sp_name_qualifier.as_deref().and_then(|text| text.split_once('\0')) {
                Some(("", id)) => (None, Some(id.to_owned())),
                Some((qualifier, id)) => (Some(qualifier.to_owned()), Some(id.to_owned())),
                None => (sp_name_qualifier, None),
            };
        Self { value, format, name_qualifier, sp_name_qualifier, sp_provided_id }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mix_of_the_last_two_parts_comes_back_from_the_store() {
        for (qualifier, id) in
            [(None, None), (Some("q"), None), (None, Some("i")), (Some("q"), Some("i"))]
        {
            let (sp_name_qualifier, sp_provided_id) =
                (qualifier.map(Into::into), id.map(Into::into));
            let name_id = NameId { sp_name_qualifier, sp_provided_id, ..NameId::default() };
            let stored = postcard::to_stdvec(&name_id).unwrap();
            assert_eq!(postcard::from_bytes::<NameId>(&stored).unwrap(), name_id);
        }
    }
}
