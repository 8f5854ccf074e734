//! Mutual TLS between members (Interops §3.2.1 and §3.2.3).

use std::{sync::Arc, time::Duration};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::aws_lc_rs::default_provider,
    pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
    server::WebPkiClientVerifier,
    time_provider::TimeProvider,
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};
use tokio_rustls::{TlsAcceptor, TlsConnector, client::TlsStream};

use crate::{
    flows::{harness::*, logout::logout_token},
    model::{Clock, PartnerId},
    pki::{Certificate, Issuer, Profile},
    protocol::base64,
};

/// The appliance's handshakes go by the system's clock, so partners' certificates must last.
const DAYS: u32 = 7000;

/// A certificate and its key, in PEM.
type Held = (Certificate, String);

/// An appliance with its back channel open.
pub struct Mutual {
    pub world: World,
    url: String,
}

#[derive(Debug)]
struct AtStart;

impl TimeProvider for AtStart {
    fn current_time(&self) -> Option<UnixTime> {
        let seconds = Clock::at(START).now().timestamp().try_into().ok()?;
        Some(UnixTime::since_unix_epoch(Duration::from_secs(seconds)))
    }
}

impl Mutual {
    pub async fn start(change: impl FnOnce(&mut Setup) -> &mut Setup) -> Self {
        let mut setup = Setup::new().await;
        let url = change(&mut setup).backchannel().await;
        Self { world: setup.start().await, url }
    }

    fn issuer(&self) -> Issuer {
        Issuer::open(&self.world.dir.path().join("certs")).unwrap()
    }

    fn issue(&self, partner: &PartnerId, profile: &Profile) -> Held {
        self.issuer().issue(&partner.to_string(), profile, DAYS, self.world.clock.now()).unwrap()
    }

    fn roots(&self) -> RootCertStore {
        let file = self.world.dir.path().join("certs/authority.crt");
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(file).unwrap()).unwrap();
        roots
    }

    fn tls(&self, held: Option<&Held>) -> ClientConfig {
        let tls = ClientConfig::builder_with_details(default_provider().into(), Arc::new(AtStart));
        let tls =
            tls.with_safe_default_protocol_versions().unwrap().with_root_certificates(self.roots());
        match held.map(in_der) {
            Some((chain, key)) => tls.with_client_auth_cert(chain, key).unwrap(),
            None => tls.with_no_client_auth(),
        }
    }

    pub fn server_of(&self, partner: &PartnerId) -> Browser {
        Browser::with_tls(self.tls(Some(&self.issue(partner, &Profile::Client))))
    }

    async fn connect(&self, held: Option<&Held>) -> TlsStream<TcpStream> {
        let port = self.url.rsplit(':').next().unwrap();
        let stream = TcpStream::connect(format!("127.0.0.1:{port}")).await.unwrap();
        let name = "sso.localhost".try_into().unwrap();
        TlsConnector::from(Arc::new(self.tls(held))).connect(name, stream).await.unwrap()
    }

    pub fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    /// Whether `server` gets what `partner` alone should, at the listener `base`.
    async fn serves(&self, server: &Browser, base: &str, route: &str) -> bool {
        let (world, url) = (&self.world, format!("{base}{route}"));
        let browser = world.signed_in(if route == "/rp/logout/back" { LINA } else { ZOE }).await;
        match route {
            "/p3/serviceValidate" | "/validate" => {
                let ticket = world.cas.ticket(&browser, "maths").await;
                let query = [("service", &*world.cas.service("maths")), ("ticket", &ticket)];
                let body = server.get(&with_params(&url, &query)).await.body;
                body.contains("authenticationSuccess") || body.starts_with("yes")
            }
            "/oidc/oidcAccessToken" => {
                let client = format!("web:{}", world.oidc.secret.as_ref().unwrap());
                let basic = format!("Basic {}", base64::encode(client.as_bytes()));
                let form = [
                    ("grant_type", "authorization_code"),
                    ("code", &world.oidc.code(&browser, "anglais").await),
                    ("redirect_uri", &world.oidc.redirect_uri),
                    ("code_verifier", VERIFIER),
                ];
                server.post(&url, &[("authorization", &basic)], &form).await.status == 200
            }
            "/oidc/oidcProfile" => {
                let token =
                    &world.saml.sign_on(&browser, "histoire").await.attributes["ACCESS_TOKEN"];
                let query = [("idRessource", &*ark("histoire")), ("access_mode", "web")];
                let bearer = format!("Bearer {}", token[0]);
                server.fetch(&with_params(&url, &query), &[("authorization", &bearer)]).await.status
                    == 200
            }
            "/rp/logout/back" => {
                let token = logout_token(world, |_| ());
                server.post(&url, &[], &[("logout_token", &token)]).await;
                !is_signed_in(world, &browser).await
            }
            _ => {
                let request = saml::sign(&ent_request(world), &world.ent.key);
                server.post_xml(&url, &saml::soap(&request)).await;
                !is_signed_in(world, &browser).await
            }
        }
    }
}

fn ent_request(world: &World) -> String {
    logout_request(&world.ent.entity_id, world.clock.now(), "", "name-elv-1", "index-elv-1")
}

fn in_der((certificate, key): &Held) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
    (
        vec![certificate.der().to_vec().into()],
        PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap(),
    )
}

fn platform(id: &str) -> PartnerId {
    PartnerId::Platform(id.into())
}

fn provider(id: &str) -> PartnerId {
    PartnerId::Provider(id.into())
}

fn self_signed() -> Held {
    let made = rcgen::generate_simple_self_signed(["editeur.example".to_owned()]).unwrap();
    (Certificate::from_der(made.cert.der()).unwrap(), made.signing_key.serialize_pem())
}

/// Up to `end`, or until the connection fails.
async fn read_until(stream: &mut (impl AsyncRead + Unpin), end: &str) -> String {
    let mut read = Vec::new();
    while !read.ends_with(end.as_bytes()) {
        let Ok(byte) = stream.read_u8().await else { break };
        read.push(byte);
    }
    String::from_utf8(read).unwrap()
}

/// The status of a request on this connection, or `None` if TLS refused it.
async fn status(stream: &mut TlsStream<TcpStream>) -> Option<u16> {
    stream.write_all(b"GET /healthz HTTP/1.1\r\nhost: sso.localhost\r\n\r\n").await.ok()?;
    read_until(stream, "\r\n\r\nok\n").await.split(' ').nth(1)?.parse().ok()
}

#[tokio::test]
async fn a_certificate_acts_as_its_partner_alone_and_may_be_required() {
    for required in [false, true] {
        let back = Mutual::start(|setup| {
            for id in ["cas", "saml", "oidc", "Z0", "Z1"] {
                setup.amend(id, &format!("require_mtls = {required}"));
            }
            setup.amend("saml", "access_token = true")
        })
        .await;
        for (route, owner, other) in [
            ("/p3/serviceValidate", platform("cas"), platform("oidc")),
            ("/validate", platform("cas"), provider("Z0")),
            ("/oidc/oidcAccessToken", platform("oidc"), platform("cas")),
            ("/oidc/oidcProfile", platform("saml"), platform("oidc")),
            ("/rp/logout/back", provider("Z1"), provider("Z0")),
            ("/sp/slo/soap", provider("Z0"), provider("Z1")),
        ] {
            assert!(back.serves(&back.server_of(&owner), &back.url, route).await, "{route}");
            assert!(!back.serves(&back.server_of(&other), &back.url, route).await, "{route}");
            assert_eq!(
                back.serves(&Browser::new(), &back.world.url, route).await,
                !required,
                "{route}"
            );
        }
        let cause = "platform:oidc, client web: invalid_client: the client certificate is that of platform:cas";
        assert!(back.world.logs().contains(cause));
    }
}

#[tokio::test]
async fn on_the_back_channel_a_certificate_stands_for_a_signature_and_no_page_is_served() {
    let back = Mutual::start(|setup| setup).await;
    let (world, ent) = (&back.world, back.server_of(&provider("Z0")));
    let (browser, unsigned) = (world.signed_in(ZOE).await, saml::soap(&ent_request(world)));
    assert_eq!(ent.post_xml(&world.at("/sp/slo/soap"), &unsigned).await.status, 500);
    assert!(is_signed_in(world, &browser).await);
    assert_eq!(
        saml::status_of(&ent.post_xml(&back.at("/sp/slo/soap"), &unsigned).await.body),
        "Success"
    );
    assert!(!is_signed_in(world, &browser).await);
    for path in ["/portal", "/auth", "/logout", "/domaineGar"] {
        assert_eq!(ent.get(&back.at(path)).await.status, 404);
    }
}

#[tokio::test]
async fn absent_foreign_misused_and_unlisted_certificates_are_refused() {
    let back = Mutual::start(|setup| setup).await;
    let server = Profile::Server(vec!["cas.localhost".into()]);
    for (held, expected) in [
        (Some(back.issue(&platform("cas"), &Profile::Client)), Some(200)),
        (Some(back.issue(&platform("parti"), &Profile::Client)), Some(403)),
        (Some(back.issue(&platform("cas"), &server)), None),
        (Some(self_signed()), None),
        (None, None),
    ] {
        assert_eq!(status(&mut back.connect(held.as_ref()).await).await, expected);
    }
}

#[tokio::test]
async fn revocation_and_expiry_stop_a_connection_that_is_already_open() {
    let back = Mutual::start(|setup| setup).await;
    let [revoked, kept] = [(); 2].map(|()| back.issue(&platform("cas"), &Profile::Client));
    let (mut one, mut other) =
        (back.connect(Some(&revoked)).await, back.connect(Some(&kept)).await);
    assert_eq!(status(&mut one).await, Some(200));
    back.issuer().revoke(std::slice::from_ref(&revoked.0), back.world.clock.now()).unwrap();
    back.world.server.appliance.reload().await.unwrap();
    assert_eq!((status(&mut one).await, status(&mut other).await), (Some(403), Some(200)));
    assert_eq!(status(&mut back.connect(Some(&revoked)).await).await, None);
    back.world.wait(24 * (DAYS + 1) * HOUR);
    assert_eq!(status(&mut other).await, Some(403));
}

#[tokio::test]
async fn a_pinned_certificate_acts_as_the_partner_that_pins_it() {
    let held = self_signed();
    let pin = format!("client_certificates = ['{}']", held.0.fingerprint());
    let back = Mutual::start(|setup| setup.amend("cas", &pin)).await;
    let server = Browser::with_tls(back.tls(Some(&held)));
    assert!(back.serves(&server, &back.url, "/p3/serviceValidate").await);
    assert!(!back.serves(&server, &back.url, "/oidc/oidcAccessToken").await);
}

#[tokio::test]
async fn the_resource_list_goes_to_the_projects_own_provider_alone() {
    let back = Mutual::start(|setup| setup).await;
    let (ent, path) = (back.server_of(&provider("Z0")), "/ressources/Z0/9990001A/elv-1");
    let plain = [("accept-encoding", "identity")];
    let list = ent.fetch(&back.at(path), &plain).await.json();
    let list = list["listeRessources"]["ressource"].as_array().unwrap();
    let titles = Vec::from_iter(list.iter().map(|it| it["nomRessource"].as_str().unwrap()));
    assert_eq!(titles, ["anglais", "atlas", "histoire", "labo", "maths"]);
    let (browser, link) = (Browser::new(), list[1]["urlAccesRessource"].as_str().unwrap());
    let page = back.world.authenticate(&browser, browser.get(link).await, ZOE).await;
    assert_eq!(page.place(), back.world.cas.service("atlas"));
    assert_eq!(ent.get(&back.at(path)).await.header("content-encoding"), Some("gzip"));

    for (path, status) in
        [("Z0/9990001A/inconnu", 400), ("Z0/9990003C/elv-1", 400), ("A1/9990004D/elv-1", 403)]
    {
        let url = back.at(&format!("/ressources/{path}"));
        let refused = ent.fetch(&url, &[("accept-encoding", "gzip")]).await;
        assert_eq!((refused.status, refused.header("content-encoding")), (status, None), "{path}");
        assert!(refused.json()["Erreur"]["Message"].is_string());
    }
    for (accepted, encoding) in [
        ("GZIP", Some("gzip")),
        ("br, *;q=0.1", Some("gzip")),
        ("gzip; q=0, *", None),
        ("identity, *;q=0.0", None),
    ] {
        let list = ent.fetch(&back.at(path), &[("accept-encoding", accepted)]).await;
        assert_eq!(list.header("content-encoding"), encoding, "{accepted}");
    }
    for other in [provider("Z1"), provider("eleves"), platform("cas")] {
        assert_eq!(back.server_of(&other).get(&back.at(path)).await.status, 403);
    }
    assert_eq!(ent.get(&back.world.at(path)).await.status, 404);
}

#[tokio::test]
async fn our_notices_present_our_certificate_and_verify_the_partners() {
    let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("logout_url = 'https://{}/logout'", socket.local_addr().unwrap());
    let back = Mutual::start(|setup| setup.amend("cas", &url)).await;
    let ours =
        CertificateDer::from_pem_file(back.world.dir.path().join("certs/client.crt")).unwrap();
    for (host, is_trusted) in [("127.0.0.1", true), ("ailleurs.example", false)] {
        let (chain, key) =
            in_der(&back.issue(&platform("cas"), &Profile::Server(vec![host.into()])));
        let provider = Arc::new(default_provider());
        let clients =
            WebPkiClientVerifier::builder_with_provider(back.roots().into(), provider.clone());
        let tls = ServerConfig::builder_with_details(provider, Arc::new(AtStart))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(clients.build().unwrap())
            .with_single_cert(chain, key);
        let partner = async {
            let acceptor = TlsAcceptor::from(Arc::new(tls.unwrap()));
            let mut stream = acceptor.accept(socket.accept().await.unwrap().0).await.ok()?;
            assert!(read_until(&mut stream, "\r\n").await.starts_with("POST /logout"));
            stream.get_ref().1.peer_certificates()?.first().cloned()
        };
        let browser = back.world.signed_in(ZOE).await;
        back.world.cas.sign_on(&browser, "maths").await;
        let logout = back.world.at("/logout");
        let (presented, _) = tokio::join!(partner, browser.get(&logout));
        assert_eq!(presented, is_trusted.then(|| ours.clone()));
    }
}
