//! Checks the claims of ID tokens, logout tokens and userinfo, once their signature is verified.

use std::time::Duration;

use chrono::DateTime;
use serde_json::{Map, Value};

use super::{
    OidcError,
    claim_path::{self, Unread, values},
    json::{bytes, identifier, object},
};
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
    /// Every claim that is text, a number, a boolean or a list of them, and the paths that were
    /// [read](Self::read).
    pub attributes: Attributes,
    /// The token's own claims, then those of userinfo.
    sources: Vec<Claims>,
}

/// A userinfo response. Its subject is checked when it [completes](IdToken::complete) a token.
#[derive(Debug)]
pub struct Userinfo(Claims);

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
        // A login that needs `auth_time` is refused later if it has none.
        let auth_time = self.time("auth_time");
        if auth_time.is_none() && self.0.get("auth_time").is_some_and(|it| !it.is_null()) {
            tracing::info!(issuer = expected.issuer, "an auth_time that is no time is skipped");
        }
        Ok(IdToken {
            sub: self.identifier("sub").ok_or(OidcError::Field("sub"))?,
            sid: self.identifier("sid"),
            auth_time,
            attributes: self.attributes(),
            sources: vec![self],
        })
    }

    /// Validates the claims as signed userinfo (OpenID Connect Core §5.3.2). LemonLDAP::NG leaves
    /// out `iss` and `aud`: the connection then vouches for them, as it does for plain JSON.
    pub fn into_userinfo(self, expected: &Expected) -> Result<Userinfo, OidcError> {
        if self.0.contains_key("iss") || self.0.contains_key("aud") {
            self.check_parties(expected)?;
        }
        self.check_validity(expected)?;
        Ok(Userinfo(self))
    }

    /// Validates the claims as a logout token (OpenID Connect Back-Channel Logout §2.6).
    pub fn into_logout_token(self, expected: &Expected) -> Result<LogoutToken, OidcError> {
        let issued = self.check(expected)?;
        let event = self.0.get("events").and_then(|events| events.get(LOGOUT_EVENT));
        event.filter(|event| event.is_object()).ok_or(OidcError::Field("events"))?;
        if self.0.contains_key("nonce") {
            return Err(OidcError::Field("nonce"));
        }
        let (sid, sub) = (self.identifier("sid"), self.identifier("sub"));
        sid.as_ref().or(sub.as_ref()).ok_or(OidcError::Field("sid"))?;
        Ok(LogoutToken {
            jti: self.text("jti").ok_or(OidcError::Field("jti"))?.to_owned(),
            replay_until: issued + expected.max_age + expected.skew,
            sid,
            sub,
        })
    }

    fn unverified(token: &str) -> Option<Self> {
        object(&bytes(token.split('.').nth(1)?)?).ok().map(Self)
    }

    fn identifier(&self, name: &str) -> Option<String> {
        self.0.get(name).and_then(identifier)
    }

    fn has_audience(&self, client_id: &str) -> bool {
        self.0.get("aud").into_iter().flat_map(values).any(|audience| audience == client_id)
    }

    /// Makes the checks that both kinds of token share, and returns the time of issue.
    fn check(&self, expected: &Expected) -> Result<Time, OidcError> {
        self.check_parties(expected)?;
        let issued = self.time("iat").ok_or(OidcError::Field("iat"))?;
        let Expected { now, skew, max_age, .. } = *expected;
        self.check_time("iat", now, |iat| iat <= now + skew && iat > now - max_age - skew)?;
        self.check_validity(expected)?;
        Ok(issued)
    }

    fn check_parties(&self, expected: &Expected) -> Result<(), OidcError> {
        if self.text("iss") != Some(expected.issuer) {
            return Err(OidcError::Field("iss"));
        }
        if !self.has_audience(expected.client_id) {
            return Err(OidcError::Field("aud"));
        }
        if self.text("azp").is_some_and(|party| party != expected.client_id) {
            return Err(OidcError::Field("azp"));
        }
        Ok(())
    }

    fn check_validity(&self, &Expected { now, skew, .. }: &Expected) -> Result<(), OidcError> {
        self.check_time("exp", now, |exp| exp > now - skew)?;
        self.check_time("nbf", now, |nbf| nbf <= now + skew)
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

    /// Some providers write the number of seconds between quotes.
    fn time(&self, name: &str) -> Option<Time> {
        let seconds = match self.0.get(name)? {
            Value::String(digits) => digits.parse().ok()?,
            number => number.as_f64()? as i64,
        };
        DateTime::from_timestamp(seconds, 0).filter(|_| seconds >= 0)
    }

    fn attributes(&self) -> Attributes {
        let all = self.0.iter().map(|(name, value)| (name.clone(), values(value)));
        all.filter(|(_, values)| !values.is_empty()).collect()
    }
}

impl IdToken {
    /// Adds the claims of a userinfo response about the same subject (Core §5.3.2). The ID token's
    /// claims have priority.
    pub fn complete(&mut self, Userinfo(userinfo): Userinfo) -> Result<(), OidcError> {
        if userinfo.identifier("sub").as_ref() != Some(&self.sub) {
            return Err(OidcError::Field("sub"));
        }
        for (name, values) in userinfo.attributes() {
            self.attributes.entry(name).or_insert(values);
        }
        self.sources.push(userinfo);
        Ok(())
    }

    /// Whether this name or dotted path leads to a value.
    pub fn has(&self, path: &str) -> bool {
        self.sources.iter().any(|claims| !claim_path::read(&claims.0, path).0.is_empty())
    }

    /// Adds the values at this name or dotted path to `attributes`, and says why any are missing.
    pub fn read(&mut self, path: &str) -> Option<Unread> {
        let mut cause = Unread::Absent;
        for claims in &self.sources {
            let (values, unread) = claim_path::read(&claims.0, path);
            if !values.is_empty() {
                self.attributes.entry(path.to_owned()).or_insert(values);
                return unread;
            }
            cause = unread.filter(|it| *it != Unread::Absent).unwrap_or(cause);
        }
        Some(cause)
    }
}

impl Userinfo {
    /// Reads a response in plain JSON, for which only the connection vouches.
    pub fn unsigned(json: &[u8]) -> Result<Self, OidcError> {
        object(json).map(|claims| Self(Claims(claims)))
    }
}
