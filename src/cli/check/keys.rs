//! Whether a SAML partner's keys can do what sign-ons will ask of them.

use super::warnings::Warning;
use crate::{
    config::Policies,
    metadata::SamlPartner,
    model::{PartnerId, PlatformProtocol},
    protocol::saml::verifies_xml_signatures,
};

/// What a partner's policy asks of its keys.
#[derive(Clone, Copy)]
pub struct KeyNeeds {
    /// A platform signs and decrypts only if its metadata says so.
    pub is_platform: bool,
    pub encrypt: bool,
}

impl KeyNeeds {
    pub fn of(policies: &Policies, partner: &PartnerId) -> Self {
        let encrypt = match partner {
            PartnerId::Platform(id) => policies.platform(id).is_some_and(|platform| {
                matches!(platform.protocol, PlatformProtocol::Saml { encrypt: true, .. })
            }),
            PartnerId::Operator(id) => policies.operator(id).is_some_and(|it| it.encrypt),
            PartnerId::Provider(_) | PartnerId::Distributor(_) => false,
        };
        Self { is_platform: matches!(partner, PartnerId::Platform(_)), encrypt }
    }

    /// The problems that would make sign-ons fail.
    pub fn faults(self, partner: &SamlPartner) -> Vec<Warning> {
        let sp = partner.entity.sp.as_ref();
        let must_sign = !self.is_platform || sp.is_some_and(|sp| sp.authn_requests_signed);
        let can_sign = partner.trust().certificates.iter().any(verifies_xml_signatures);
        let signing = (must_sign && !can_sign && partner.distrust().is_none()).then(|| Warning {
            problem: "it must sign, and has no key on RSA-2048 or more, P-256, P-384 or P-521"
                .into(),
            hint: "publish a signing certificate with such a key",
        });
        let sp = sp.filter(|sp| self.encrypt && (!self.is_platform || sp.asks_for_encryption));
        let unread = sp.filter(|sp| self.is_platform && sp.keys.encryption.is_empty()).map(|_| Warning {
            problem: "its encryption key is not an X509Certificate in its SPSSODescriptor, so its assertions go in the clear; `encrypt = false` says that this is meant".into(),
            hint: "publish an encryption certificate there",
        });
        let keys = sp.map(|sp| &sp.keys).filter(|_| unread.is_none());
        let encryption = keys.is_some_and(|keys| keys.usable_for_encryption().is_none()).then(|| Warning {
            problem: "it has no encryption key on RSA-2048 or more, so nobody can sign on to it unless its policy has `encrypt = false`".into(),
            hint: "publish an encryption certificate with such a key",
        });
        signing.into_iter().chain(unread).chain(encryption).collect()
    }

    /// Warns if the partner says that it cannot read the cipher that it will get.
    pub fn cipher_warning(self, partner: &SamlPartner) -> Option<Warning> {
        let key = partner.entity.sp.as_ref()?.keys.usable_for_encryption()?;
        (self.encrypt && key.lists_only_other_ciphers()).then(|| Warning {
            problem: "its encryption key lists no AES cipher, and it will get AES-256-GCM".into(),
            hint: "list an AES cipher that it decrypts",
        })
    }

    /// Points out a platform's key that may have been published for signing alone.
    pub fn dual_use_warning(self, partner: &SamlPartner) -> Option<String> {
        let keys = &partner.entity.sp.as_ref()?.keys;
        let is_dual = keys.signing.contains(&keys.usable_for_encryption()?.certificate);
        (self.encrypt && is_dual).then(|| {
            "its signing key is also offered for encryption, as is any key with no `use`, so its \
             assertions will be encrypted: if its software does not decrypt, set `encrypt = false`"
                .into()
        })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use openssl::{nid::Nid, pkey::PKey, rsa::Rsa};

    use super::super::check;
    use crate::{
        install,
        metadata::testing::{idp, sp},
        pki::testing::{ec_key, key_pair, self_signed},
    };

    #[test]
    fn a_key_that_would_fail_at_sign_on_is_a_fault() {
        let (dir, now) = (tempfile::tempdir().unwrap(), "2026-09-01T08:00:00Z".parse().unwrap());
        install::create_folder(dir.path(), &"https://sso.example.org".parse().unwrap(), 2048, now)
            .unwrap();
        let faults = |policy: &str, metadata: String| {
            let policy = format!(
                "{policy}\nid = 'nord'\nprotocol = 'saml'\nentity_id = 'urn:nord'\nmetadata = 'nord.xml'"
            );
            fs::write(dir.path().join("policies/nord.toml"), policy).unwrap();
            fs::write(dir.path().join("nord.xml"), metadata.replace(" use=\"signing\"", ""))
                .unwrap();
            check(dir.path(), [], now).faults.to_string()
        };
        let short = self_signed(&PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap());
        let [p256, other_curve] =
            [Nid::X9_62_PRIME256V1, Nid::SECP224R1].map(|it| self_signed(&ec_key(it)));

        let platform = |key| sp("urn:nord", "https://nord.example", key);
        let strong = key_pair(0);
        assert_eq!(faults("[[platform]]", platform(strong.certificate())), "");
        for key in [&short, &p256] {
            assert!(faults("[[platform]]", platform(key)).contains("`encrypt = false`"));
            assert_eq!(faults("[[platform]]\nencrypt = false", platform(key)), "");
        }
        let by_name = platform(strong.certificate()).replace("X509Certificate>", "X509SKI>");
        assert!(faults("[[platform]]", by_name.clone()).contains("go in the clear"));
        assert_eq!(faults("[[platform]]\nencrypt = false", by_name), "");
        let ent = |key| {
            faults(
                "[[identity_provider]]\nname = 'Nord'\nkind = 'ent'",
                idp("urn:nord", "https://nord.example", key),
            )
        };
        assert_eq!(ent(&p256), "");
        assert!([&short, &other_curve].into_iter().all(|key| ent(key).contains("it must sign")));
    }
}
