//! Checks the claims of ID tokens and logout tokens, once their signature is verified.

use std::time::Duration;

use chrono::DateTime;
use serde_json::{Map, Value};

use super::{OidcError, configuration::object};
use crate::model::{Attributes, Time};

/// The event that a back-channel logout token must declare.
pub const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// The claims of a JWT whose signature is verified.
#[derive(Clone, Debug)]
pub struct Claims(Map<String, Value>);

/// The values that a token's claims are checked against.
#[derive(Clone, Copy, Debug)]
pub struct Expected<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    pub now: Time,
    pub skew: Duration,
    pub max_age: Duration,
}

/// An ID token that has passed every check.
#[derive(Clone, Debug)]
pub struct IdToken {
    pub sub: String,
    pub sid: Option<String>,
    pub auth_time: Option<Time>,
    /// Every claim that is text, a number or a list of them.
    pub attributes: Attributes,
}

/// A checked logout token. It holds a `sid`, a `sub` or both.
#[derive(Clone, Debug)]
pub struct LogoutToken {
    pub jti: String,
    /// When the token becomes too old to be accepted, so that its replay record can be dropped.
    pub replay_until: Time,
    pub sid: Option<String>,
    pub sub: Option<String>,
}

impl Claims {
    pub(super) fn verified(claims: Map<String, Value>) -> Self {
        Self(claims)
    }

    /// Reads the issuer without verification. Use it only to choose the keys to verify with.
    pub fn claimed_issuer(token: &str) -> Option<String> {
        Self::unverified(token)?.text("iss").map(str::to_owned)
    }

    /// Reads the audience without verification. Use it only to choose the client to check the token
    /// for.
    pub fn claims_audience(token: &str, client_id: &str) -> bool {
        Self::unverified(token).is_some_and(|claims| claims.has_audience(client_id))
    }

    /// The value of a claim, if it is a string.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).and_then(Value::as_str).filter(|text| !text.is_empty())
    }

    /// Validates the claims as an ID token (OpenID Connect Core §3.1.3.7).
    pub fn into_id_token(self, expected: &Expected, nonce: &str) -> Result<IdToken, OidcError> {
        self.check(expected)?;
        self.time("exp").ok_or(OidcError::Field("exp"))?;
        if self.text("nonce") != Some(nonce) {
            return Err(OidcError::Field("nonce"));
        }
        Ok(IdToken {
            sub: self.text("sub").ok_or(OidcError::Field("sub"))?.to_owned(),
            sid: self.text("sid").map(str::to_owned),
            auth_time: self.time("auth_time"),
            attributes: self.attributes(),
        })
    }

    /// Validates the claims as a logout token (OpenID Connect Back-Channel Logout §2.6).
    pub fn into_logout_token(self, expected: &Expected) -> Result<LogoutToken, OidcError> {
        let issued = self.check(expected)?;
        let event = self.0.get("events").and_then(|events| events.get(LOGOUT_EVENT));
        event.filter(|event| event.is_object()).ok_or(OidcError::Field("events"))?;
        if self.0.contains_key("nonce") {
            return Err(OidcError::Field("nonce"));
        }
        self.text("sid").or(self.text("sub")).ok_or(OidcError::Field("sid"))?;
        Ok(LogoutToken {
            jti: self.text("jti").ok_or(OidcError::Field("jti"))?.to_owned(),
            replay_until: issued + expected.max_age + expected.skew,
            sid: self.text("sid").map(str::to_owned),
            sub: self.text("sub").map(str::to_owned),
        })
    }

    fn unverified(token: &str) -> Option<Self> {
        jsonwebtoken::dangerous::insecure_decode_claims(token).ok().map(Self)
    }

    fn has_audience(&self, client_id: &str) -> bool {
        self.0.get("aud").into_iter().flat_map(values).any(|audience| audience == client_id)
    }

    /// Makes the checks that both kinds of token share, and returns the time of issue.
    fn check(&self, expected: &Expected) -> Result<Time, OidcError> {
        if self.text("iss") != Some(expected.issuer) {
            return Err(OidcError::Field("iss"));
        }
        if !self.has_audience(expected.client_id) {
            return Err(OidcError::Field("aud"));
        }
        if self.text("azp").is_some_and(|party| party != expected.client_id) {
            return Err(OidcError::Field("azp"));
        }
        let issued = self.time("iat").ok_or(OidcError::Field("iat"))?;
        let Expected { now, skew, max_age, .. } = *expected;
        self.check_time("iat", now, |iat| iat <= now + skew && iat > now - max_age - skew)?;
        self.check_time("exp", now, |exp| exp > now - skew)?;
        self.check_time("nbf", now, |nbf| nbf <= now + skew)?;
        Ok(issued)
    }

    fn check_time(
        &self,
        claim: &'static str,
        now: Time,
        holds: impl Fn(Time) -> bool,
    ) -> Result<(), OidcError> {
        match self.time(claim) {
            Some(time) if holds(time) => Ok(()),
            Some(time) => Err(OidcError::Time { claim, seconds: (time - now).num_seconds() }),
            None if self.0.contains_key(claim) => Err(OidcError::Field(claim)),
            None => Ok(()),
        }
    }

    fn time(&self, name: &str) -> Option<Time> {
        DateTime::from_timestamp(self.0.get(name)?.as_f64()? as i64, 0)
    }

    fn attributes(&self) -> Attributes {
        let all = self.0.iter().map(|(name, value)| (name.clone(), values(value)));
        all.filter(|(_, values)| !values.is_empty()).collect()
    }
}

impl IdToken {
    /// Adds the claims of a userinfo response about the same subject (Core §5.3.2). The ID token's
    /// claims have priority.
    pub fn complete(&mut self, userinfo: &[u8]) -> Result<(), OidcError> {
        let userinfo = Claims(object(userinfo)?);
        if userinfo.text("sub") != Some(&self.sub) {
            return Err(OidcError::Field("sub"));
        }
        for (name, values) in userinfo.attributes() {
            self.attributes.entry(name).or_insert(values);
        }
        Ok(())
    }
}

fn values(value: &Value) -> Vec<String> {
    let scalar = |value: &Value| match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    };
    match value {
        Value::Array(items) => items.iter().filter_map(scalar).collect(),
        value => scalar(value).into_iter().collect(),
    }
}
