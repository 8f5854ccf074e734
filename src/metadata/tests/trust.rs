//! Which keys speak for a partner, in copies that are fresh, cached or stored.

use super::*;
use crate::{
    pki::{Certificate, Digest, Keys, testing},
    protocol::saml::{Signer, metadata::aggregate},
};

const SIGNED: &str = "metadata_certificate = 'federation.pem'\n";

impl World {
    /// A certificate from our authority for the key of `key_pair(n)`.
    fn issue(&self, n: usize) -> Certificate {
        testing::keys(&self.settings.certs_dir(), START);
        testing::issue(&self.settings.certs_dir(), n, self.clock.now()).certificate().clone()
    }

    /// Gives a running node and a restarted one. Neither has fetched since the revocation.
    fn revoke(&self, running: Cache, certificate: &Certificate) -> [Cache; 2] {
        testing::revoke(&self.settings.certs_dir(), certificate, self.clock.now());
        let keys = Keys::load(&self.settings.certs_dir()).unwrap();
        let nodes = [running, self.node()];
        nodes.iter().for_each(|node| node.set_revoked(keys.revoked().clone()));
        nodes
    }

    fn publish_signed_by(&self, n: usize) {
        let signer = Signer { key: &key_pair(n), digest: Digest::Sha256 };
        let xml = aggregate("fed", [&*ent_metadata(3)], self.clock.now() + HOUR, &signer);
        self.site.serve("/ent", 200, xml.unwrap());
    }

    fn write_signers(&self, certificates: &[&Certificate]) {
        let text = String::from_iter(certificates.iter().map(|it| it.pem()));
        fs::write(self.dir.path().join("federation.pem"), text).unwrap();
    }
}

/// The platform's metadata, with one KeyDescriptor for each use and key.
fn platform_with(keys: &[(&str, usize)]) -> String {
    let base64 = |n| key_pair(n).certificate().base64();
    let xml = sp("urn:nord", "https://nord.example", key_pair(0).certificate());
    let line = xml.lines().find(|line| line.contains("KeyDescriptor")).unwrap();
    let descriptor = |&(usage, n): &(&str, usize)| {
        line.replace("\"signing\"", &format!("\"{usage}\"")).replace(&base64(0), &base64(n))
    };
    xml.replace(line, &String::from_iter(keys.iter().map(descriptor)))
}

#[tokio::test]
async fn a_revoked_key_leaves_cached_and_stored_copies_and_the_others_stay() {
    let world = World::new("", PLATFORM).await;
    let keys = [("signing", 0), ("signing", 1), ("encryption", 0), ("encryption", 1)];
    world.site.serve("/nord", 200, platform_with(&keys));
    for node in world.revoke(world.started_node().await, &world.issue(0)) {
        let partner = world.saml(&node, "nord").await.unwrap();
        let spared = key_pair(1).certificate().clone();
        assert_eq!(partner.trust().certificates, std::slice::from_ref(&spared));
        let encryption = &partner.entity.sp.as_ref().unwrap().keys.encryption;
        assert_eq!(Vec::from_iter(encryption.iter().map(|it| &it.certificate)), [&spared]);
        assert_eq!(partner.revoked, [key_pair(0).certificate().clone()]);
    }
    assert_eq!(world.site.hits("/nord"), 1);
}

#[tokio::test]
async fn a_partner_whose_last_key_for_a_use_is_revoked_is_refused() {
    for (revoked, spared) in [("signing", "encryption"), ("encryption", "signing")] {
        let world = World::new("", PLATFORM).await;
        world.site.serve("/nord", 200, platform_with(&[(revoked, 0), (spared, 1)]));
        for node in world.revoke(world.started_node().await, &world.issue(0)) {
            let cause = world.saml(&node, "nord").await.unwrap_err().cause;
            assert_eq!(cause, format!("every {revoked} certificate is revoked by our authority"));
            assert!(!node.statuses(&world.policies)[0].usable);
        }
    }
}

#[tokio::test]
async fn metadata_signed_by_a_revoked_key_stops_serving_until_another_signs_it() {
    let world = World::new("", &[ENT, SIGNED].concat()).await;
    let old = world.issue(0);
    world.write_signers(&[&old, key_pair(1).certificate()]);
    world.publish_signed_by(0);
    let node = world.started_node().await;
    world.saml(&node, "Z0").await.unwrap();
    let nodes = world.revoke(node, &old);
    for node in &nodes {
        assert!(world.saml(node, "Z0").await.is_err());
    }
    assert!(world.refresh(&nodes[0]).await[0].usable_until.is_none());
    world.publish_signed_by(1);
    world.refresh(&nodes[0]).await;
    world.saml(&nodes[0], "Z0").await.unwrap();
}

#[tokio::test]
async fn the_authority_in_a_metadata_certificate_file_may_not_sign() {
    let world = World::new("", &[ENT, SIGNED].concat()).await;
    let (leaf, authority) = (testing::certificate(0, 1, false), testing::certificate(1, 1, true));
    let accepts = async |file: &[&Certificate], signer| {
        world.write_signers(file);
        world.publish_signed_by(signer);
        world.refresh(&world.node()).await[0].error.is_none()
    };
    for file in [[&leaf, &authority], [&authority, &leaf]] {
        assert!(accepts(&file, 0).await && !accepts(&file, 1).await);
    }
    assert!(accepts(&[&authority], 1).await);
}

#[tokio::test]
async fn a_revoked_key_in_a_jwks_verifies_nothing_even_when_fetched_again() {
    let world = World::new("", GUICHET).await;
    let verifies = |provider: &OidcProvider, n| {
        let token = crate::protocol::oidc::sign(&key_pair(n), "JWT", &serde_json::json!({}));
        provider.keys.verify(&token.unwrap()).is_ok()
    };
    let (policies, http, node) = (&world.policies, &world.http, world.started_node().await);
    assert!(verifies(&node.oidc(policies, http, "educ").await.unwrap(), 0));
    let nodes = world.revoke(node, &world.issue(0));
    for node in &nodes {
        assert!(!verifies(&node.oidc(policies, http, "educ").await.unwrap(), 0));
        assert!(!verifies(&node.refetch_oidc_keys(policies, http, "educ").await.unwrap(), 0));
        assert!(!node.statuses(policies)[0].usable);
    }
    world.publish_oidc_key(1);
    world.clock.advance(Duration::from_secs(2));
    assert!(verifies(&nodes[0].refetch_oidc_keys(policies, http, "educ").await.unwrap(), 1));
}
