//! What an access token may be exchanged for (GAR §4.4.8).

use crate::model::Resource;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessMode {
    Web,
    Native,
    Technical,
    /// The assignment-reporting web service, WS RAA.
    Reporting,
}

/// How the resource asked for relates to the token's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// RGAT05.
    Same,
    /// RGAT06.
    Technical,
    /// RGAT08: the person's entitlement is still to be checked.
    SamePlatform,
}

/// Displays as the message that the specification prescribes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenFault {
    /// RGAT01.
    #[error("missing_accessToken")]
    Missing,
    /// RGAT02.
    #[error("expired_accessToken")]
    Expired,
    /// RGAT03.
    #[error("Paramètre idRessource obligatoire")]
    NoResource,
    /// RGAT09.
    #[error("Paramètre access_mode manquant ou invalide. [web|appnat|rtc|wsraa] attendu.")]
    AccessMode,
    /// RGAT04.
    #[error("La ressource demandée n'existe pas")]
    UnknownResource,
    /// RGAT06.
    #[error("La RTC demandée n’est pas liée à la ressource de l’Access Token.")]
    UnlinkedTechnical,
    /// RGAT07.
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
