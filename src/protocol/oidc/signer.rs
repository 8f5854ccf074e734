//! Signs the JSON Web Tokens that we issue.
//!
//! The key pair signs directly, because jsonwebtoken would parse the private key again for each
//! token, which costs more than the signature.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use crate::pki::{self, Digest, KeyPair};

/// Returns a JWT signed with RS256, in compact form (RFC 7515 §7.1). `kind` is its `typ` header.
pub fn sign(key: &KeyPair, kind: &str, claims: &Value) -> Result<String, pki::Error> {
    let header =
        format!(r#"{{"typ":{},"alg":"RS256","kid":{}}}"#, json!(kind), json!(key.key_id()));
    let content = [header, claims.to_string()].map(|part| URL_SAFE_NO_PAD.encode(part)).join(".");
    let signature = key.sign(Digest::Sha256, content.as_bytes())?;
    Ok(format!("{content}.{}", URL_SAFE_NO_PAD.encode(signature)))
}
