//! Tests of the directory on PostgreSQL.

use futures_util::future::join_all;

use super::postgres_server::{PASSWORD, Server};
use super::*;

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn nodes_that_start_at_once_share_one_directory() {
    let server = Server::start();
    let nodes = join_all((0..4).map(|_| server.open())).await;
    populate(&nodes[0], "a").await;
    let batch = [(who("a"), 1)];
    let counts = nodes.iter().cycle().take(40).map(|node| node.count_accesses(&batch, day(2)));
    assert!(join_all(counts).await.iter().all(Result::is_ok));
    assert_eq!(nodes[3].accesses(&who("a")).await.unwrap(), Some((day(1), 43)));
    assert_eq!(nodes[3].revision().await.unwrap(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_outage_fails_every_call_and_then_heals() {
    let server = Server::start();
    let directory = server.open().await;
    populate(&directory, "a").await;
    let interrupted = staged(&directory, |update| name(update, "a", None)).await;
    join_all((0..8).map(|_| directory.ping())).await;

    assert!(server.stop());
    assert!(matches!(directory.person(&who("a")).await, Err(StoreError::Unavailable(_))));
    assert!(directory.ping().await.is_err());
    assert!(directory.put_document("a", None).await.is_err());

    server.resume();
    assert!(commit(interrupted).await.is_err());
    for _ in 0..8 {
        assert!(name_of(&directory, "a").await.is_some());
    }
    populate(&directory, "b").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn tls_and_the_password_are_each_checked() {
    let (server, certificate) = Server::start_guarded();
    let attempt =
        async |password: &str, host: &str, mode: &str, authority: Option<&std::path::Path>| {
            let url = format!(
                "postgres://portique:{password}@{host}:{}/postgres?sslmode={mode}",
                server.port
            );
            open(&server.data_dir(), Some(&url), authority).await.map_err(|error| error.to_string())
        };
    let trusted = Some(certificate.as_path());
    populate(&attempt(PASSWORD, "localhost", "verify-full", trusted).await.unwrap(), "a").await;
    for (password, host, mode, authority, cause) in [
        ("wrong", "localhost", "require", trusted, "password authentication failed"),
        (PASSWORD, "localhost", "require", None, "invalid peer certificate"),
        (PASSWORD, "127.0.0.1", "require", trusted, "not valid for name"),
        (PASSWORD, "localhost", "disable", trusted, "no encryption"),
    ] {
        let refusal = attempt(password, host, mode, authority).await.err().unwrap();
        assert!(refusal.contains(cause) && !refusal.contains(password), "{refusal}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_later_schema_is_refused() {
    let server = Server::start();
    server.open().await;
    let (client, driver) =
        tokio_postgres::connect(&server.url(), tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(driver);
    client.batch_execute("INSERT INTO portique_migrations VALUES (99)").await.unwrap();
    let refusal = open(&server.data_dir(), Some(&server.url()), None).await.err().unwrap();
    assert!(refusal.to_string().contains("has format 99"));
}

#[tokio::test]
#[ignore = "needs five seconds"]
async fn a_server_that_never_answers_times_out() {
    let (silent, data) =
        (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    let url = format!("postgres://portique@{}/portique", silent.local_addr().unwrap());
    let refusal = open(data.path(), Some(&url), None).await.err().unwrap();
    assert!(refusal.to_string().contains("did not answer"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn edits_on_several_nodes_take_turns() {
    let server = Server::start();
    let nodes = join_all((0..3).map(|_| server.open())).await;
    let people: Vec<_> = (0..30).map(|number| number.to_string()).collect();
    let edits = nodes.iter().cycle().zip(&people);
    join_all(edits.map(|(node, person)| licences::assign(node, "x", person))).await;
    for person in &people {
        assert_eq!(licences::held_by(&nodes[0], person).await, ["x"]);
    }
    let allocations = nodes[1].allocations(&licences::record("x", &["1A"]).terms).await.unwrap();
    assert_eq!(allocations["1A"].holders.len(), 30);
}
