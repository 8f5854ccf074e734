//! The identifier of a partner, as commands, logs and stored sessions write it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Identifies a partner of any kind. It is written `provider:Z0`, `platform:nord`,
/// `operator:urn:…` or `distributor:123456789_0000000000000000`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum PartnerId {
    Provider(String),
    Platform(String),
    /// An operator is identified by its entity id.
    Operator(String),
    Distributor(String),
}

impl PartnerId {
    /// The id without its kind.
    pub fn name(&self) -> &str {
        let (Self::Provider(name)
        | Self::Platform(name)
        | Self::Operator(name)
        | Self::Distributor(name)) = self;
        name
    }
}

impl fmt::Display for PartnerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self {
            Self::Provider(_) => "provider",
            Self::Platform(_) => "platform",
            Self::Operator(_) => "operator",
            Self::Distributor(_) => "distributor",
        };
        write!(f, "{kind}:{}", self.name())
    }
}

impl std::str::FromStr for PartnerId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once(':') {
            Some(("provider", name)) => Ok(Self::Provider(name.into())),
            Some(("platform", name)) => Ok(Self::Platform(name.into())),
            Some(("operator", name)) => Ok(Self::Operator(name.into())),
            Some(("distributor", name)) => Ok(Self::Distributor(name.into())),
            _ => Err("expected provider:ID, platform:ID, distributor:ID or operator:ENTITY_ID"),
        }
    }
}
