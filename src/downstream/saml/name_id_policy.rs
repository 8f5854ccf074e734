//! Compares the NameID format that a member asks for with the one that its convention gives.

use crate::{
    broker::refusal::Refusal,
    model::{Dialect, NameId},
    protocol::saml::AuthnRequest,
    saml_common::partner::Party,
};

const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";
/// This format is in no standard, and is a common misspelling.
const UNSPECIFIED_2_0: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:unspecified";

/// Refuses a NameIDPolicy that the convention cannot meet (SAML core §3.4.1.1). A publisher's is
/// ignored, because the GAR gives all of them the same kind of NameID.
pub fn check(party: &Party, request: &AuthnRequest) -> Result<(), Refusal> {
    let Some((operator, asked)) = party.operator.zip(request.name_id_format.as_deref()) else {
        return Ok(());
    };
    // These formats say nothing of what the member needs: Interops §3.5.1 has every request ask
    // for the first, and stock software asks for one of the three until it is told otherwise.
    let defaults: &[&str] = match operator.dialect {
        _ if operator.strict_name_id => &[],
        Dialect::Saml2 => &[NameId::TRANSIENT, NameId::PERSISTENT, EMAIL],
        Dialect::InteropsS | Dialect::Gar => &[NameId::TRANSIENT],
    };
    let agreed = operator.name_id.format();
    // A federation key lasts, though its format does not say so.
    let is_lasting = asked == NameId::PERSISTENT && agreed != NameId::TRANSIENT;
    if is_lasting
        || [agreed, NameId::UNSPECIFIED, UNSPECIFIED_2_0].contains(&asked)
        || defaults.contains(&asked)
    {
        return Ok(());
    }
    Err(party.fault(format_args!("it asks for a NameID of format {asked:.100}, and gets {agreed}")))
}
