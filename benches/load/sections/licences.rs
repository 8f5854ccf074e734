//! Measures single writes of subscriptions and assignments, alone and during an import.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use openssl::ssl::{SslConnector, SslFiletype, SslMethod};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    appliance::{Appliance, LONGEST_IMPORT, Setup},
    bench::Bench,
    http::{Connection, between, free_port},
    results::Latency,
    stores::Stores,
    world::{Platform, School, World},
};

const DISTRIBUTOR: &str = "999999999_0000000000000000";
const RESOURCE: &str = "ark:/99999/sold";
const SCHOOL: School = School(0);
/// The id of the subscription that is assigned to everybody in the school.
const ASSIGNED: &str = "assigned";
/// More than a school has people.
const LICENCES: usize = 1000;
const ROUNDS_ALONE: usize = 300;
/// Between two rounds, so that the writes do not take the machine from the import.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Serialize, Deserialize)]
pub struct Results {
    pub people: u32,
    pub assignments: usize,
    pub stores: [Store; 2],
}

#[derive(Serialize, Deserialize)]
pub struct Store {
    pub name: String,
    pub alone: Writes<Latency>,
    pub during_import: Writes<Latency>,
    pub import_seconds: f64,
}

/// One figure for each write of a round.
#[derive(Default, Serialize, Deserialize)]
pub struct Writes<T> {
    pub creation: T,
    pub change: T,
    pub deletion: T,
    pub change_with_assignments: T,
    pub assignment: T,
    pub bare_sync: T,
}

/// A distributor's client, on one connection.
struct Client {
    connection: Connection,
    /// On the same disk as the stores.
    bare_file: File,
    control_socket: PathBuf,
    /// The person whose licence is taken back and given again.
    person: String,
    rounds: usize,
}

pub fn run(bench: &Bench) -> Result<Results> {
    let world = bench.world(1_000_000);
    let embedded = measure(bench, world, "Embedded", "")?;
    let servers = Stores::start()?;
    let postgres = measure(bench, world, "PostgreSQL", &servers.settings)?;
    let assignments = world.people_of(SCHOOL).count();
    Ok(Results { people: world.people, assignments, stores: [embedded, postgres] })
}

fn measure(bench: &Bench, world: World, name: &str, store_settings: &str) -> Result<Store> {
    let (port, dir) = (free_port()?, tempfile::tempdir()?);
    let settings = format!("{store_settings}\n[backchannel]\nlisten = \"127.0.0.1:{port}\"\n");
    let (mut appliance, _) =
        Appliance::filled(bench, world, &Setup { settings, ..Setup::default() })?;
    add_distributor(&appliance, dir.path())?;
    appliance.serve()?;
    let mut client = Client::connect(&appliance, port, dir.path())?;
    // Flush what the import left, or writing it later would slow the syncs that are measured.
    rustix::fs::syncfs(&client.bare_file)?;

    eprintln!("  writing alone, then during an import");
    let rounds = bench.size(ROUNDS_ALONE);
    let alone = client.write_until(|done| Ok(done == rounds))?;
    let files = bench.files(world)?.join("import");
    let (start, mut import) = (Instant::now(), appliance.start_import(&files)?);
    let during_import = client.write_until(|_| {
        ensure!(start.elapsed() < LONGEST_IMPORT, "the import takes too long");
        import.has_finished()
    })?;
    let import_seconds = start.elapsed().as_secs_f64();
    client.verify(world)?;
    Ok(Store { name: name.into(), alone, during_import, import_seconds })
}

/// Adds a distributor, a resource that it sells, and one subscription with its assignments.
fn add_distributor(appliance: &Appliance, dir: &Path) -> Result<()> {
    let (platform, uai) = (Platform(0), SCHOOL.uai());
    let policy = format!(
        r#"[[distributor]]
id = "{DISTRIBUTOR}"
name = "Diffusion inventée"

[[resource]]
id = "{RESOURCE}"
title = "Manuel"
platform = "{}"
url = "{}"
distributors = ["{DISTRIBUTOR}"]
"#,
        platform.id(),
        platform.url("sold"),
    );
    fs::write(appliance.path("policies/distributor.toml"), policy)?;

    let subscription = format!(
        "idAbonnement,idDistributeurCom,idRessource,uaiEtab,debutValidite,finValidite,\
         typeAffectation,nbLicenceGlobale,publicCible\n\
         {ASSIGNED},{DISTRIBUTOR},{RESOURCE},{uai},2026-09-01,2035-08-15,\
         INDIV,{LICENCES},ELEVE|ENSEIGNANT\n"
    );
    let mut assignments = String::from("idAbonnement,uaiEtab,GARPersonIdentifiant\n");
    let people = appliance.target.world.people_of(SCHOOL);
    assignments.extend(people.map(|person| format!("{ASSIGNED},{uai},{}\n", person.id())));
    let files = dir.join("import");
    fs::create_dir(&files)?;
    fs::write(files.join("subscriptions.csv"), subscription)?;
    fs::write(files.join("assignments.csv"), assignments)?;
    appliance.import(&files).map(drop)
}

impl Client {
    fn connect(appliance: &Appliance, port: u16, dir: &Path) -> Result<Self> {
        let (certificate, key) = appliance.issue_certificate(DISTRIBUTOR, dir)?;
        let mut tls = SslConnector::builder(SslMethod::tls_client())?;
        tls.set_ca_file(appliance.path("certs/authority.crt"))?;
        tls.set_certificate_chain_file(certificate)?;
        tls.set_private_key_file(key, SslFiletype::PEM)?;
        let connection = Connection::open(port, Some(&tls.build()))?;
        let bare_file = File::options().create(true).append(true).open(dir.join("bare"))?;
        let person = appliance.target.world.person(0).id();
        let control_socket = appliance.path("data/control.sock");
        Ok(Self { connection, bare_file, control_socket, person, rounds: 0 })
    }

    /// Plays rounds until `is_over`, which is given how many have been played.
    fn write_until(
        &mut self,
        mut is_over: impl FnMut(usize) -> Result<bool>,
    ) -> Result<Writes<Latency>> {
        let mut times = Writes::<Vec<Duration>>::default();
        while !is_over(times.creation.len())? {
            self.round(&mut times)?;
            thread::sleep(PAUSE);
        }
        Ok(Writes {
            creation: Latency::of(times.creation),
            change: Latency::of(times.change),
            deletion: Latency::of(times.deletion),
            change_with_assignments: Latency::of(times.change_with_assignments),
            assignment: Latency::of(times.assignment),
            bare_sync: Latency::of(times.bare_sync),
        })
    }

    fn round(&mut self, times: &mut Writes<Vec<Duration>>) -> Result<()> {
        self.rounds += 1;
        // The count grows at each round, so that no change repeats what is stored.
        let (id, count) = (format!("new-{}", self.rounds), LICENCES + self.rounds);
        let (created, changed) = (subscription(&id, LICENCES), subscription(&id, count));
        times.creation.push(self.write("PUT", &id, &created, "201")?);
        times.change.push(self.write("POST", &id, &changed, "200")?);
        times.deletion.push(self.write("DELETE", &id, "", "204")?);
        let assigned = subscription(ASSIGNED, count);
        times.change_with_assignments.push(self.write("POST", ASSIGNED, &assigned, "200")?);
        self.assign("Remove", "removed")?;
        times.assignment.push(self.assign("Add", "added")?);

        let start = Instant::now();
        self.bare_file.write_all(created.as_bytes())?;
        self.bare_file.sync_data()?;
        times.bare_sync.push(start.elapsed());
        Ok(())
    }

    fn write(&mut self, method: &str, id: &str, body: &str, status: &str) -> Result<Duration> {
        let (path, start) = (format!("/{id}"), Instant::now());
        let reply = self.connection.send_xml(method, &path, body)?;
        let time = start.elapsed();
        ensure!(reply.subject() == status, "{method} {path}: expected {status}: {reply:?}");
        Ok(time)
    }

    /// Sends what `portique assignments` sends, so that the start of a process is not measured.
    fn assign(&self, verb: &str, counted: &str) -> Result<Duration> {
        let scope = json!({ "subscription": ASSIGNED, "school": SCHOOL.uai() });
        let command =
            json!({ "Assignments": { verb: { "scope": scope, "people": [self.person] } } });
        let (start, mut answer) = (Instant::now(), String::new());
        let mut socket = UnixStream::connect(&self.control_socket)?;
        socket.write_all(format!("{command}\n").as_bytes())?;
        BufReader::new(socket).read_line(&mut answer)?;
        let (time, answer) = (start.elapsed(), serde_json::from_str::<Value>(&answer)?);
        let count = answer.pointer(&format!("/Done/Ok/json/{counted}"));
        ensure!(count == Some(&json!(1)), "expected one licence {counted}: {answer}");
        Ok(time)
    }

    /// Checks that one subscription is left, with its last change and all its assignments.
    fn verify(&mut self, world: World) -> Result<()> {
        let reply = self.connection.send("/abonnements", "", None)?;
        let list = reply.ok()?;
        ensure!(list.matches("<idAbonnement>").count() == 1, "expected one subscription: {list}");
        let count: usize = between(list, "<nbLicenceGlobale>", "<")?.parse()?;
        ensure!(count == LICENCES + self.rounds, "the last change is lost: {list}");

        let path = format!("/decompteaffectations?idAbonnement={ASSIGNED}");
        let reply = self.connection.send(&path, "", None)?;
        let row = reply.ok()?.lines().nth(1).context("the assignments are lost")?;
        let assigned: usize = row.split(';').skip(4).flat_map(str::parse::<usize>).sum();
        ensure!(assigned == world.people_of(SCHOOL).count(), "assignments are lost: {row}");
        Ok(())
    }
}

fn subscription(id: &str, licences: usize) -> String {
    format!(
        r#"<abonnement xmlns="http://www.atosworldline.com/wsabonnement/v1.0/">
  <idAbonnement>{id}</idAbonnement>
  <idDistributeurCom>{DISTRIBUTOR}</idDistributeurCom>
  <idRessource>{RESOURCE}</idRessource>
  <typeIdRessource>ark</typeIdRessource>
  <libelleRessource>Manuel</libelleRessource>
  <debutValidite>2026-09-01T00:00:00</debutValidite>
  <anneeFinValidite>2034-2035</anneeFinValidite>
  <uaiEtab>{}</uaiEtab>
  <typeAffectation>INDIV</typeAffectation>
  <nbLicenceGlobale>{licences}</nbLicenceGlobale>
  <publicCible>ELEVE</publicCible>
  <publicCible>ENSEIGNANT</publicCible>
</abonnement>"#,
        SCHOOL.uai(),
    )
}
