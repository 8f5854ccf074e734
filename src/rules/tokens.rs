//! Decides which resources' attributes an access token gives access to (GAR §4.4.8).

use crate::model::Resource;

/// The `access_mode` parameter of a userinfo request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessMode {
    Web,
    Native,
    Technical,
    /// The assignment-reporting web service, WS RAA.
    Reporting,
}

/// How the requested resource relates to the one for which the token was issued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// It is the same resource (RGAT05).
    Same,
    /// It is a common technical resource that the token's resource may call (RGAT06).
    Technical,
    /// It is on the same platform. The person's licence must still be checked (RGAT08).
    SamePlatform,
}

/// Why a userinfo request is refused. It displays as the message that the GAR prescribes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenFault {
    /// The request has no access token (RGAT01).
    #[error("missing_accessToken")]
    Missing,
    /// The access token is no longer valid (RGAT02).
    #[error("expired_accessToken")]
    Expired,
    /// The request names no resource (RGAT03).
    #[error("Paramètre idRessource obligatoire")]
    NoResource,
    /// The access mode is missing or unknown (RGAT09).
    #[error("Paramètre access_mode manquant ou invalide. [web|appnat|rtc|wsraa] attendu.")]
    AccessMode,
    /// The requested resource does not exist (RGAT04).
    #[error("La ressource demandée n'existe pas")]
    UnknownResource,
    /// The token's resource may not call this technical resource (RGAT06).
    #[error("La RTC demandée n’est pas liée à la ressource de l’Access Token.")]
    UnlinkedTechnical,
    /// The requested resource is on another platform (RGAT07).
    #[error(
        "La ressource demandée n’appartient pas à la même plateforme DTR que la ressource de \
         l’Access Token."
    )]
    OtherPlatform,
}

impl AccessMode {
    pub fn parse(text: &str) -> Result<Self, TokenFault> {
        match text {
            "web" => Ok(Self::Web),
            "appnat" => Ok(Self::Native),
            "rtc" => Ok(Self::Technical),
            "wsraa" => Ok(Self::Reporting),
            _ => Err(TokenFault::AccessMode),
        }
    }
}

impl TokenFault {
    pub fn http_status(self) -> u16 {
        if matches!(self, Self::Missing | Self::Expired) { 401 } else { 403 }
    }
}

/// Tells how `wanted` relates to the token's own resource, or why the token may not be used for it.
pub fn relation(own: &Resource, wanted: &Resource) -> Result<Relation, TokenFault> {
    if wanted.id == own.id {
        Ok(Relation::Same)
    } else if wanted.callers.contains(&own.id) {
        Ok(Relation::Technical)
    } else if wanted.is_technical() {
        Err(TokenFault::UnlinkedTechnical)
    } else if wanted.platform == own.platform {
        Ok(Relation::SamePlatform)
    } else {
        Err(TokenFault::OtherPlatform)
    }
}
