//! Redis's settings, and its ways of failing.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustix::process::Signal;

use super::{
    redis_server::{Server, connect},
    *,
};

#[tokio::test]
async fn a_bad_url_or_authority_is_refused_without_showing_the_password() {
    let empty = tempfile::NamedTempFile::new().unwrap();
    for (url, authority, cause) in [
        ("hunter2", None, "not valid"),
        ("http://:hunter2@127.0.0.1:0", None, "expected redis://"),
        ("redis://:hunter2@127.0.0.1:0/first", None, "expected redis://"),
        ("redis://:hunter2@127.0.0.1:0?replica=1", None, "replicas=NUMBER"),
        ("redis://127.0.0.1:0?replicas=hunter2", None, "replicas=NUMBER"),
        ("rediss://:hunter2@127.0.0.1:0/#insecure", None, "always checked"),
        ("rediss://:hunter2@127.0.0.1:0", Some(empty.path()), "no PEM certificate"),
    ] {
        let message = outage(connect(url, authority).await);
        assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn tls_and_a_password_are_both_checked() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, pem: String| {
        fs::write(folder.path().join(name), pem).unwrap();
        folder.path().join(name)
    };
    let (authority, key) = (authority("ours"), KeyPair::generate().unwrap());
    let names = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let server = Server::start(&[
        "--port 0 --tls-port PORT --tls-auth-clients no --user default off",
        "--user portique on >hunter2@/ ~portique:* +@all -@dangerous +info",
        "--tls-cert-file",
        write("cert", names.signed_by(&key, &authority).unwrap().pem()).to_str().unwrap(),
        "--tls-key-file",
        write("key", key.serialize_pem()).to_str().unwrap(),
    ]);
    let (ours, other) =
        (write("ours", authority.pem()), write("other", self::authority("other").pem()));
    let url = |password| format!("rediss://portique:{password}@127.0.0.1:{}/2", server.port);

    let store = connect(&url("hunter2%40%2F"), Some(&ours)).await.unwrap();
    conformance::a_session_is_stored_changed_and_ended([store.clone(), store]).await;
    for (password, authority, cause) in [
        ("hunter2", Some(ours.as_path()), "WRONGPASS"),
        ("hunter2%40%2F", Some(&other), "UnknownIssuer"),
        ("hunter2%40%2F", None, "UnknownIssuer"),
    ] {
        let message = outage(connect(&url(password), authority).await.unwrap().ping().await);
        assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn service_resumes_after_a_late_start_a_kill_and_a_freeze() {
    // A killed process loses nothing that it wrote, and a slow sync would look like an outage.
    let mut server = Server::start(&["--appendonly yes --appendfsync no"]);
    server.kill();
    let store = server.store().await;
    outage(store.ping().await);
    server.restart();
    store.create(session("kept", 1)).await.unwrap();
    store.create(session("ended", 1)).await.unwrap();
    store.end("ended", &tell_all, at(0)).await.unwrap();
    assert!(store.claim("k", ttl(0, 99)).await.unwrap());

    server.kill();
    outage(store.get("kept").await);
    outage(store.claim("other", ttl(0, 99)).await);
    server.restart();
    assert_eq!(store.expired(at(3600), 9).await.unwrap(), ["kept"]);
    assert_eq!(store.lease_notices(at(0), at(9), 9).await.unwrap().len(), 1);
    assert!(!store.claim("k", ttl(0, 99)).await.unwrap());

    server.signal(Signal::STOP);
    outage(store.get("kept").await);
    server.signal(Signal::CONT);
    assert!(store.get("kept").await.unwrap().is_some());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_durable_write_waits_for_replicas_and_a_replica_serves_nothing() {
    let mut primary = Server::start(&["--repl-diskless-sync-delay 0"]);
    let store = connect(&format!("{}?replicas=1", primary.url()), None).await.unwrap();
    assert!(outage(store.claim("alone", ttl(0, 99)).await).contains("too few replicas"));

    let replica = Server::start(&[&format!("--replicaof 127.0.0.1 {}", primary.port)]);
    until(async || store.ping().await.is_ok()).await;
    assert!(store.claim("k", ttl(0, 99)).await.unwrap());
    primary.kill();
    let promoted = replica.store().await;
    outage(promoted.get("s").await);
    replica.command::<()>("REPLICAOF NO ONE");
    assert!(!promoted.claim("k", ttl(0, 99)).await.unwrap());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_full_server_still_ends_sessions_and_one_that_evicts_is_not_ready() {
    let server = Server::start(&[]);
    let store = server.store().await;
    store.create(session("s", 1)).await.unwrap();
    server.command::<()>("CONFIG SET maxmemory 1");
    outage(store.ping().await);
    outage(store.create(session("t", 1)).await);
    assert!(store.end("s", &tell_all, at(0)).await.unwrap().is_some());

    server.command::<()>("CONFIG SET maxmemory 1gb maxmemory-policy volatile-lru");
    assert!(outage(store.ping().await).contains("noeviction"));
    server.command::<()>("CONFIG SET maxmemory-policy noeviction");
    store.ping().await.unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn nothing_is_left_behind_but_what_redis_drops_by_itself() {
    let server = Server::start(&[]);
    let store = server.store().await;
    store.create(session("s", 1)).await.unwrap();
    assert_eq!(server.command::<i64>("TTL portique:session:s"), -1);
    take_seat(&store, "pool", "x", 1, ttl(0, 10)).await.unwrap();
    store.put(RecordKind::PendingLogin, "k", "", vec![1], ttl(0, 10)).await.unwrap();
    store.put(RecordKind::Ticket, "k", "", vec![1], ttl(0, 1000)).await.unwrap();
    store.claim("k", ttl(0, 1000)).await.unwrap();
    store.end("s", &tell_all, at(0)).await.unwrap();
    store.settle_notice("s.0").await.unwrap();
    store.sweep(at(10)).await.unwrap();

    let keys = sorted(server.command::<Vec<String>>("KEYS *"));
    assert_eq!(keys, ["portique:claim:k", "portique:format", "portique:ticket:k"]);
    for key in ["claim:k", "ticket:k"] {
        assert!((1000..=1060).contains(&server.command::<i64>(&format!("TTL portique:{key}"))));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_later_format_is_refused_at_opening_and_in_service() {
    let server = Server::start(&[]);
    let store = server.store().await;
    server.command::<()>("SET portique:format 3");
    assert!(matches!(store.get("s").await, Err(StoreError::Unreadable(_))));
    let error = connect(&server.url(), None).await.err().unwrap();
    assert!(error.to_string().contains("format version 3,"), "{error}");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn sessions_of_version_1_get_their_new_handles_at_opening() {
    let server = Server::start(&[]);
    let store = server.store().await;
    store.create(session("s", 0)).await.unwrap();
    server.command::<()>("HSET portique:session:s handles []");
    assert!(server.command::<bool>("DEL portique:handle:sid\nprovider:Z0\nindex"));
    server.command::<()>("SET portique:format 1");

    let (store, ent) = (server.store().await, PartnerId::Provider("Z0".into()));
    assert_eq!(store.find(Handle::Sid(&ent, "index")).await.unwrap(), ["s"]);
    assert_eq!(server.command::<u8>("GET portique:format"), 2);
    assert!(!server.command::<bool>("EXISTS portique:upgrading"));
}

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}
