//! The `claims` parameter of an authentication request (OpenID Connect Core §5.5).

use serde_json::Value;

/// The parts of the parameter that a provider may not ignore. The others ask for attributes,
/// and the policies alone decide on those.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClaimsRequest {
    /// The only subject for whom a code may be issued, if one is named.
    pub subject: Option<String>,
    pub wants_acr: bool,
    /// The sign-in must be of one of these classes, if there are any.
    pub essential_acrs: Vec<String>,
}

impl ClaimsRequest {
    /// Parses the parameter. Returns `None` if it is malformed or asks for two subjects.
    pub fn parse(text: &str) -> Option<Self> {
        let claims = serde_json::from_str(text).ok().filter(Value::is_object)?;
        let mut request = Self::default();
        for place in ["id_token", "userinfo"].into_iter().filter_map(|place| claims.get(place)) {
            for subject in values(place.get("sub"))? {
                if *request.subject.get_or_insert_with(|| subject.clone()) != subject {
                    return None;
                }
            }
            let acr = place.get("acr");
            request.wants_acr |= acr.is_some();
            if acr.and_then(|acr| acr.get("essential")) == Some(&Value::Bool(true)) {
                request.essential_acrs.extend(values(acr)?);
            }
        }
        Some(request)
    }
}

fn values(claim: Option<&Value>) -> Option<Vec<String>> {
    let field = |name| claim.and_then(|claim| claim.get(name));
    let several = field("values").map_or(Some(&[][..]), |values| Some(values.as_array()?))?;
    field("value")
        .into_iter()
        .chain(several)
        .map(|value| Some(value.as_str()?.to_owned()))
        .collect()
}
