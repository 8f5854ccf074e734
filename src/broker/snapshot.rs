//! The settings, policies and keys in force, which a reload replaces all at once.

use std::sync::Arc;

use crate::{
    config::{Policies, Settings},
    metadata,
    model::Time,
    pki::{KeyPair, Keys},
};

/// A request keeps the snapshot that it started with, so it never sees half of a reload.
pub struct Snapshot {
    pub settings: Arc<Settings>,
    pub policies: Policies,
    pub keys: Arc<Keys>,
    /// The client for calls to partners, which presents our certificate.
    pub http: metadata::Http,
    /// The sphere's metadata as last signed. Anyone may ask for it, and signing it is slow.
    pub sphere_metadata: tokio::sync::Mutex<Option<SignedDocument>>,
    /// Our description, and our own metadata, as our authority last signed them.
    pub description: SignedText,
    pub own_metadata: SignedText,
}

/// A document that depends only on the snapshot, with the time of its signature.
pub type SignedText = tokio::sync::Mutex<Option<(Time, String)>>;

/// A signed document, and the parts that it was made from.
pub struct SignedDocument {
    pub parts: Vec<String>,
    pub signed_at: Time,
    pub text: String,
}

impl Snapshot {
    /// Reads the policies and the keys from the appliance's folder.
    pub fn load(settings: Arc<Settings>) -> anyhow::Result<Self> {
        let policies = Policies::load(&settings)?;
        let keys = Arc::new(Keys::load(&settings.certs_dir())?);
        let http = metadata::Http::for_partners(&keys, &policies)?;
        let (sphere_metadata, description, own_metadata) = Default::default();
        Ok(Self { settings, policies, keys, http, sphere_metadata, description, own_metadata })
    }

    /// Our keys that partners may have encrypted for.
    pub fn decryption_keys(&self) -> Vec<&KeyPair> {
        self.keys.decrypting().iter().map(|key| &**key).collect()
    }
}
