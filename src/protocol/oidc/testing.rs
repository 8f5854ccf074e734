//! A provider's keys and tokens, made with OpenSSL so that no code is shared with the verifier.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use openssl::{
    asn1::Asn1Time,
    bn::{BigNum, BigNumContext},
    ec::{EcGroup, EcKey},
    ecdsa::EcdsaSig,
    hash::MessageDigest,
    nid::Nid,
    pkey::{Id, PKey, Private},
    rsa::{Padding, Rsa},
    sign::{RsaPssSaltlen, Signer},
    x509::X509,
};
use serde_json::{Value, json};

/// A key, and the algorithm that it signs with.
#[derive(Clone)]
pub struct ProviderKey {
    pub algorithm: &'static str,
    pub key: PKey<Private>,
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

impl ProviderKey {
    pub fn generate(algorithm: &'static str) -> Self {
        let on = |curve| {
            PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap())
        };
        let key = match algorithm {
            "ES256" => on(Nid::X9_62_PRIME256V1),
            "ES384" => on(Nid::SECP384R1),
            "ES512" => on(Nid::SECP521R1),
            "EdDSA" | "Ed25519" => PKey::generate_ed25519(),
            _ => PKey::from_rsa(Rsa::generate(2048).unwrap()),
        };
        Self { algorithm, key: key.unwrap() }
    }

    pub fn secret(algorithm: &'static str, secret: impl AsRef<[u8]>) -> Self {
        Self { algorithm, key: PKey::hmac(secret.as_ref()).unwrap() }
    }

    /// The public key, with the id `k` and no optional member.
    pub fn jwk(&self) -> Value {
        if let Ok(rsa) = self.key.rsa() {
            let (n, e) = (encode(rsa.n().to_vec()), encode(rsa.e().to_vec()));
            return json!({ "kid": "k", "kty": "RSA", "n": n, "e": e });
        }
        let Ok(ec) = self.key.ec_key() else {
            let x = encode(self.key.raw_public_key().unwrap());
            return json!({ "kid": "k", "kty": "OKP", "crv": "Ed25519", "x": x });
        };
        let (mut x, mut y) = (BigNum::new().unwrap(), BigNum::new().unwrap());
        let mut context = BigNumContext::new().unwrap();
        ec.public_key().affine_coordinates(ec.group(), &mut x, &mut y, &mut context).unwrap();
        let [x, y] = [x, y].map(|it| encode(it.to_vec_padded(self.size()).unwrap()));
        json!({ "kid": "k", "kty": "EC", "crv": format!("P-{}", self.key.bits()), "x": x, "y": y })
    }

    /// A certificate for the key, as `x5c` holds it.
    pub fn certificate(&self) -> String {
        let mut builder = X509::builder().unwrap();
        builder.set_pubkey(&self.key).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::from_unix(1).unwrap()).unwrap();
        builder.sign(&Self::generate("ES256").key, MessageDigest::sha256()).unwrap();
        BASE64_STANDARD.encode(builder.build().to_der().unwrap())
    }

    pub fn sign(&self, claims: &Value) -> String {
        self.sign_under(&json!({ "alg": self.algorithm, "kid": "k" }), claims)
    }

    pub fn sign_under(&self, header: &Value, claims: &Value) -> String {
        let content = [header, claims].map(|part| encode(part.to_string())).join(".");
        let signer = match self.algorithm.get(2..).unwrap() {
            "256" => Signer::new(MessageDigest::sha256(), &self.key),
            "384" => Signer::new(MessageDigest::sha384(), &self.key),
            "512" => Signer::new(MessageDigest::sha512(), &self.key),
            _ => Signer::new_without_digest(&self.key),
        };
        let mut signer = signer.unwrap();
        if self.algorithm.starts_with("PS") {
            signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
            signer.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH).unwrap();
        }
        let mut signature = signer.sign_oneshot_to_vec(content.as_bytes()).unwrap();
        if self.key.id() == Id::EC {
            let pair = EcdsaSig::from_der(&signature).unwrap();
            signature =
                [pair.r(), pair.s()].map(|it| it.to_vec_padded(self.size()).unwrap()).concat();
        }
        format!("{content}.{}", encode(signature))
    }

    fn size(&self) -> i32 {
        self.key.bits().div_ceil(8) as i32
    }
}
