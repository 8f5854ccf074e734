//! `portique demo`: runs two real appliances and their simulated partners, all on loopback.

mod bench;
mod catalog;
mod data;
mod distributor;
mod folder;
mod page;
mod partners;
mod urls;

use std::{io::Write, path::Path, sync::Arc};

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use self::{bench::Bench, folder::Folder, partners::SimulatedPartners, urls::Urls};
use crate::{
    config::{self, Settings},
    daemon::{self, Signals},
    model::Clock,
    pki,
    web::{Appliance, Server, Sockets, listener},
};

/// The arguments of `portique demo`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The appliance's port, or 0 for any; the demo takes the next five too [default: 8080, if free]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Serve HTTPS, under a certificate authority that the demo makes
    #[arg(long)]
    tls: bool,
}

/// Runs the demo until it is interrupted. Without `dir`, it uses a temporary folder.
/// `listen_for_commands` opens the main appliance's control socket, and returns the future that
/// serves it.
pub async fn run<F: Future<Output = ()>>(
    args: Args,
    dir: Option<&Path>,
    clock: Clock,
    listen_for_commands: impl FnOnce(Arc<Appliance>) -> Result<F>,
) -> Result<()> {
    let signals = Signals::catch()?;
    let folder = Folder::open(dir)?;
    let (ports, sockets) = urls::bind(args.port, folder.ports()).await?;
    let urls = Urls { ports, tls: args.tls };
    let key = folder.write_files(&urls, clock.now())?;

    let settings = Settings::load(folder.path(), config::environment())?;
    daemon::log_to_stderr(&settings.log.level, settings.log.json);
    let (portique, town) = tokio::try_join!(
        Appliance::open(settings.clone(), clock.clone()),
        Appliance::open(Settings::load(&folder.town(), [])?, clock),
    )?;
    data::import_once(&portique, &settings).await?;

    let bench = Bench::new(urls);
    portique.broker.observer.get_or_init(|| Box::new(bench.clone()));
    town.broker.observer.get_or_init(|| Box::new(bench.for_town()));

    let commands = listen_for_commands(portique.clone())?;
    let stop = CancellationToken::new();
    let partners = SimulatedPartners::new(urls, key, &portique, &town, bench)?;
    tokio::spawn(listener::serve(
        sockets.partners,
        partners,
        settings.limits.clone(),
        stop.clone(),
    ));
    let listeners = |public, back, console| Sockets { public, backchannel: Some(back), console };
    let (portique, town) = tokio::join!(
        Server::start(
            portique,
            listeners(sockets.portique, sockets.backchannel, Some(sockets.console))
        ),
        Server::start(town, listeners(sockets.town, sockets.town_backchannel, None)),
    );

    // Keep running even if standard output is closed.
    let _ = std::io::stdout().write_all(welcome(&urls, &settings).as_bytes());
    let stopped = signals.run_until_stopped(portique, commands).await.and(town.stop().await);
    stop.cancel();
    stopped
}

fn welcome(urls: &Urls, settings: &Settings) -> String {
    let mut details = vec![("Appliance", urls.portique("")), ("Services", urls.backchannel(""))];
    details.extend(settings.console.as_ref().map(|console| {
        ("Console", format!("{}  password {}", urls.console(), console.access_secret.reveal()))
    }));
    details.push(("Folder", settings.dir.display().to_string()));
    if urls.tls {
        let file = settings.certs_dir().join(pki::AUTHORITY_FILE);
        details.push((
            "Authority",
            format!("{}  (browsers warn until they trust it)", file.display()),
        ));
    }
    let details =
        String::from_iter(details.iter().map(|(name, it)| format!("  {name:<10} {it}\n")));
    format!(
        "\nThe demo is ready. Open {}\n\n{details}\nEveryone in it is invented. Ctrl-C stops it.\n",
        urls.front("/")
    )
}
