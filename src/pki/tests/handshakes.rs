//! Whole TLS handshakes, in memory, in both versions.

use std::{sync::Arc, time::Duration};

use rcgen::{BasicConstraints, ExtendedKeyUsagePurpose, IsCa};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection,
    pki_types::{PrivateKeyDer, UnixTime},
    sign::{CertifiedKey, SingleCertAndKey},
    time_provider::TimeProvider,
    version::{TLS12, TLS13},
};

use super::*;

type Shaken = Result<ServerConnection, rustls::Error>;

#[derive(Debug)]
struct Day(i64);

impl TimeProvider for Day {
    fn current_time(&self) -> Option<UnixTime> {
        let seconds = day(self.0).timestamp().try_into().ok()?;
        Some(UnixTime::since_unix_epoch(Duration::from_secs(seconds)))
    }
}

fn handshake(mut client: ClientConfig, mut server: ServerConfig, host: &str, days: i64) -> Shaken {
    client.time_provider = Arc::new(Day(days));
    server.time_provider = Arc::new(Day(days));
    let mut client =
        ClientConnection::new(client.into(), host.to_owned().try_into().unwrap())?.into();
    let mut server = ServerConnection::new(server.into())?.into();
    let carry = |from: &mut Connection, to: &mut Connection| {
        let mut bytes = Vec::new();
        while from.wants_write() {
            from.write_tls(&mut bytes).unwrap();
        }
        let mut bytes = bytes.as_slice();
        while !bytes.is_empty() {
            to.read_tls(&mut bytes).unwrap();
            to.process_new_packets()?;
        }
        Ok::<_, rustls::Error>(())
    };
    for _ in 0..3 {
        carry(&mut client, &mut server)?;
        carry(&mut server, &mut client)?;
    }
    assert!(!client.is_handshaking() && !server.is_handshaking());
    let Connection::Server(server) = server else { panic!("not a server") };
    Ok(server)
}

/// Calls the back channel as a stock client would, in TLS 1.2 and 1.3, which must agree.
fn call(
    appliance: &Appliance,
    with: Option<&Credentials>,
    pinned: bool,
    days: i64,
) -> Result<Caller, rustls::Error> {
    let keys = appliance.keys();
    let pin = with.filter(|_| pinned).map(|(certificate, _)| certificate.fingerprint().into());
    let verifier = keys.client_verifier(pin);
    let [old, new] = [&TLS12, &TLS13].map(|version| {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(Certificate::from_pem(appliance.read("authority.crt")).unwrap().der().into())?;
        let client = ClientConfig::builder_with_provider(tls::provider())
            .with_protocol_versions(&[version])?
            .with_root_certificates(roots);
        let client = match with {
            Some((certificate, key)) => {
                let key = PrivateKeyDer::Pkcs8(pem::private_key(key.as_bytes()).unwrap().into());
                let key = tls::provider().key_provider.load_private_key(key)?;
                let key = CertifiedKey::new(vec![certificate.der().to_vec().into()], key);
                client.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key)))
            }
            None => client.with_no_client_auth(),
        };
        let server =
            handshake(client, keys.backchannel_tls(verifier.clone()).unwrap(), "localhost", days)?;
        Ok(verifier.identify(&server.peer_certificates().unwrap()[0], day(days)).unwrap())
    });
    assert_eq!(old, new);
    new
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, rustls::Error>, rejection: Rejection) {
    assert_eq!(outcome.err(), Some(rejection.into()));
}

fn for_clients(params: &mut CertificateParams) {
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
}

fn for_servers(params: &mut CertificateParams) {
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
}

/// Sets the authority flag, as `openssl req -x509` does.
fn marked_as_authority(params: &mut CertificateParams) {
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
}

#[test]
fn the_back_channel_admits_our_client_certificates_and_nothing_less() {
    let appliance = Appliance::new();
    let call_with =
        |credentials: &Credentials, days| call(&appliance, Some(credentials), false, days);
    let good = appliance.issue(Profile::Client);
    assert_eq!(call_with(&good, 15), Ok(Caller::Partner(NORD.into())));
    assert_eq!(call(&appliance, None, false, 15), Err(rustls::Error::NoCertificatesPresented));
    assert_refused(call_with(&good, 9), Rejection::NotYetValid);
    assert_refused(call_with(&good, 21), Rejection::Expired);

    let signer = appliance.signer();
    let with_no_signature_usage = crafted(Some(&signer), |params| {
        for_clients(params);
        cannot_sign(params);
    });
    let our_own = (
        Certificate::from_pem(appliance.read("client.crt")).unwrap(),
        appliance.read("client.key"),
    );
    for (credentials, rejection) in [
        (Appliance::other().issue(Profile::Client), Rejection::Foreign),
        (crafted(Some(&appliance.namesake()), for_clients), Rejection::Foreign),
        (crafted(None, for_clients), Rejection::Foreign),
        (appliance.issue(Profile::Server(vec!["localhost".into()])), Rejection::WrongUsage),
        (appliance.issue(Profile::Signing), Rejection::WrongUsage),
        (with_no_signature_usage, Rejection::WrongUsage),
        (our_own, Rejection::Anonymous),
    ] {
        assert_refused(call_with(&credentials, 15), rejection);
    }

    let without_its_key = (good.0, crafted(None, |_| {}).1);
    assert_eq!(call_with(&without_its_key, 15), Err(CertificateError::BadSignature.into()));
}

#[test]
fn a_revocation_bites_on_new_and_open_connections_even_when_pinned() {
    let appliance = Appliance::new();
    let (revoked, spared) = (appliance.issue(Profile::Client), appliance.issue(Profile::Client));
    appliance.revoke(&revoked.0);
    appliance.revoke(&appliance.issue(Profile::Client).0);
    assert_refused(call(&appliance, Some(&revoked), false, 15), Rejection::Revoked);
    assert_refused(call(&appliance, Some(&revoked), true, 15), Rejection::Revoked);
    let verifier = appliance.keys().client_verifier([]);
    assert_eq!(verifier.identify(revoked.0.der(), day(15)), Err(Rejection::Revoked));
    assert_eq!(verifier.identify(spared.0.der(), day(15)), Ok(Caller::Partner(NORD.into())));
}

#[test]
fn a_pinned_certificate_names_nobody_and_is_still_held_to_dates_and_usage() {
    let appliance = Appliance::new();
    let call_with =
        |credentials: &Credentials, days| call(&appliance, Some(credentials), true, days);
    let pinned = crafted(None, marked_as_authority);
    assert_eq!(call_with(&pinned, 15), Ok(Caller::Pinned(pinned.0.fingerprint().into())));
    assert_refused(call_with(&pinned, 9), Rejection::NotYetValid);
    assert_refused(call_with(&pinned, 21), Rejection::Expired);
    assert_refused(call_with(&crafted(None, for_servers), 15), Rejection::WrongUsage);
    assert_refused(call_with(&crafted(None, cannot_sign), 15), Rejection::WrongUsage);
}

fn visit(us: &Appliance, them: &Appliance, host: &str, days: i64) -> Shaken {
    handshake(us.keys().client_tls(&[]).unwrap(), them.keys().public_tls().unwrap(), host, days)
}

fn is_wrong_name(outcome: Shaken) -> bool {
    use CertificateError::NotValidForNameContext;
    matches!(outcome, Err(rustls::Error::InvalidCertificate(NotValidForNameContext { .. })))
}

#[test]
fn outgoing_calls_believe_trusted_authorities_and_their_lists() {
    let (us, them) = (Appliance::new(), Appliance::other());
    assert_eq!(visit(&us, &us, "127.0.0.1", 15).unwrap().alpn_protocol(), Some(&b"http/1.1"[..]));
    assert_refused(visit(&us, &them, "localhost", 15), Rejection::Foreign);

    us.write("trusted/them.pem", them.read("authority.crt"));
    let server = them.issue(Profile::Server(vec!["*.sphere.localhost".into()]));
    them.install(Endpoint::Public, &server);
    let host = "sso.sphere.localhost";
    visit(&us, &them, host, 15).unwrap();
    assert!(is_wrong_name(visit(&us, &them, "localhost", 15)));
    assert_refused(visit(&us, &them, host, 21), Rejection::Expired);

    them.revoke(&server.0);
    us.write("trusted/them.crl", them.read("authority.crl"));
    assert_refused(visit(&us, &them, host, 15), Rejection::Revoked);

    them.install(Endpoint::Public, &crafted(Some(&them.signer()), cannot_sign));
    assert_refused(visit(&us, &them, "localhost", 15), Rejection::WrongUsage);
}

#[test]
fn outgoing_calls_believe_a_trusted_self_signed_server() {
    let (us, them) = (Appliance::new(), Appliance::other());
    let trust = |credentials: Credentials| {
        them.install(Endpoint::Public, &credentials);
        us.write("trusted/them.der", credentials.0.der());
    };
    trust(crafted(None, marked_as_authority));
    visit(&us, &them, "localhost", 15).unwrap();
    assert!(is_wrong_name(visit(&us, &them, "127.0.0.1", 15)));
    assert_refused(visit(&us, &them, "localhost", 21), Rejection::Expired);
    trust(crafted(None, for_clients));
    assert_refused(visit(&us, &them, "localhost", 15), Rejection::WrongUsage);
}

#[test]
fn outgoing_calls_present_our_certificate() {
    let (us, them) = (Appliance::new(), Appliance::other());
    us.write("trusted/them.pem", them.read("authority.crt"));
    let ours = Certificate::from_pem(us.read("client.crt")).unwrap();
    let their_keys = them.keys();
    let server =
        their_keys.backchannel_tls(their_keys.client_verifier([ours.fingerprint().into()]));
    let server =
        handshake(us.keys().client_tls(&[]).unwrap(), server.unwrap(), "localhost", 15).unwrap();
    assert_eq!(server.peer_certificates().unwrap()[0].as_ref(), ours.der());
}

/// Trusts the file `partner.pem` for one host.
fn visit_partner(
    us: &Appliance,
    them: &Appliance,
    trusted_for: &str,
    host: &str,
    days: i64,
) -> Shaken {
    let authority = HostAuthority::load(&us.path("partner.pem"), &[trusted_for.into()]).unwrap();
    let client = us.keys().client_tls(&[authority]).unwrap();
    handshake(client, them.keys().public_tls().unwrap(), host, days)
}

#[test]
fn a_partners_authority_certifies_its_hosts_and_no_other() {
    let (us, them) = (Appliance::new(), Appliance::other());
    us.write("partner.pem", them.read("authority.crt"));
    let names = ["sso.example", "a.sso.example", "ent.example", "::1"];
    let server = them.issue(Profile::Server(names.map(Into::into).into()));
    them.install(Endpoint::Public, &server);
    let visit = |host, days| visit_partner(&us, &them, "sso.example", host, days);
    visit("sso.example", 15).unwrap();
    visit_partner(&us, &them, "[::1]", "::1", 15).unwrap();
    for other in &names[1..] {
        assert_refused(visit(other, 15), Rejection::Foreign);
    }
    assert_refused(visit("sso.example", 21), Rejection::Expired);
    assert!(is_wrong_name(visit_partner(&us, &them, "b.example", "b.example", 15)));
    // The other authorities still count for that host.
    visit_partner(&us, &us, "localhost", "localhost", 15).unwrap();

    them.revoke(&server.0);
    us.write("trusted/them.crl", them.read("authority.crl"));
    assert_refused(visit("sso.example", 15), Rejection::Revoked);
}

#[test]
fn a_partners_self_signed_server_is_trusted_for_its_hosts_only() {
    let (us, them) = (Appliance::new(), Appliance::other());
    let server = crafted(None, marked_as_authority);
    them.install(Endpoint::Public, &server);
    us.write("partner.pem", server.0.pem());
    visit_partner(&us, &them, "localhost", "localhost", 15).unwrap();
    assert!(visit_partner(&us, &them, "sso.example", "localhost", 15).is_err());
}

#[test]
fn a_key_that_we_revoked_serves_neither_a_server_nor_a_pinned_client() {
    let (us, them) = (Appliance::new(), Appliance::other());
    let issued = us.issue(Profile::Server(vec!["localhost".into()]));
    let mut params = template::certificate("same key", day(10), 10).unwrap();
    params.subject_alt_names = issuer::server_names(&["localhost"]).unwrap();
    let self_signed = params.self_signed(&rcgen::KeyPair::from_pem(&issued.1).unwrap()).unwrap();
    let self_signed = (Certificate::from_der(self_signed.der()).unwrap(), issued.1.clone());
    us.write("partner.pem", self_signed.0.pem());
    let errors = || {
        let [first, second] = [&issued, &self_signed].map(|server| {
            them.install(Endpoint::Public, server);
            visit_partner(&us, &them, "localhost", "localhost", 15).err()
        });
        [first, second, call(&us, Some(&self_signed), true, 15).err()]
    };
    assert_eq!(errors(), [None, None, None]);
    us.revoke(&issued.0);
    assert_eq!(errors(), [(); 3].map(|()| Some(Rejection::Revoked.into())));
}
