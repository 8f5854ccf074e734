//! `portique demo`: two real appliances and their simulated partners, all on loopback.

mod cast;
mod data;
mod folder;
mod map;
mod page;
mod partners;

use std::{io::Write, path::Path};

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use self::{folder::Folder, map::Map, partners::Stage};
use crate::{
    cli::{
        control,
        serve::{self, Signals},
    },
    config::{self, Settings},
    model::Clock,
    pki,
    web::{Appliance, Server, Sockets, listener},
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The appliance's port, or 0 for any; partners take the next ones [default: 8080, if free]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Serve HTTPS, under an authority that the demo makes
    #[arg(long)]
    tls: bool,
}

/// Runs until interrupted. Without `dir`, nothing is left behind.
pub async fn run(args: Args, dir: Option<&Path>, clock: Clock) -> Result<()> {
    let signals = Signals::catch()?;
    let folder = Folder::claim(dir)?;
    let (ports, sockets) = map::bind(args.port, folder.ports()).await?;
    let map = Map { ports, tls: args.tls };
    let key = folder.furnish(&map, clock.now())?;

    let settings = Settings::load(folder.path(), config::environment())?;
    serve::log_to_stderr(&settings.log.level, settings.log.json);
    let (portique, town) = tokio::try_join!(
        Appliance::open(settings.clone(), clock.clone()),
        Appliance::open(Settings::load(&folder.town(), [])?, clock),
    )?;
    data::import_once(&portique, &settings).await?;

    let orders = control::listen(portique.clone())?;
    let stop = CancellationToken::new();
    let stage = Stage::new(map, key, &portique)?;
    tokio::spawn(listener::serve(sockets.partners, stage, settings.limits.clone(), stop.clone()));
    let only = |public| Sockets { public, backchannel: None, console: None };
    let (portique, town) = tokio::join!(
        Server::start(
            portique,
            Sockets { console: Some(sockets.console), ..only(sockets.portique) }
        ),
        Server::start(town, only(sockets.town)),
    );

    // The demo goes on even if nobody reads this.
    let _ = std::io::stdout().write_all(welcome(&map, &settings).as_bytes());
    let stopped = signals.attend(portique, orders).await.and(town.stop().await);
    stop.cancel();
    stopped
}

fn welcome(map: &Map, settings: &Settings) -> String {
    let mut details = vec![("Appliance", map.portique(""))];
    details.extend(settings.console.as_ref().map(|console| {
        ("Console", format!("{}  password {}", map.console(), console.access_secret.reveal()))
    }));
    details.push(("Directory", settings.dir.display().to_string()));
    if map.tls {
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
        map.front("/")
    )
}
