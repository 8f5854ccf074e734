//! `portique application`: declares our own applications, and prints their proxies' settings.

mod proxy;
mod report;

use anyhow::{Context, Result, ensure};
use url::Url;

use self::{
    proxy::AuthAddress,
    report::{Added, Described, List, Removed},
};
use super::{
    policy_file::{self, NewPolicy, PolicyFile, Selector, Text},
    show::show,
};
use crate::{
    config::{Policies, Settings, values},
    model::Application,
    rules::addresses,
};

/// The subcommands of `portique application`.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Declare an application, and print the settings of its reverse proxy
    Add(Add),
    /// List our applications; --json adds their proxies' settings
    List,
    /// Take an application out of the policies
    Remove {
        /// Its URL or its audience
        application: String,
    },
}

/// The arguments of `portique application add`.
#[derive(Debug, clap::Args)]
pub struct Add {
    /// The address that browsers use. The application covers all that is below it
    url: String,
    /// A right that every user must have; may be repeated
    #[arg(long, value_name = "PAGM", value_delimiter = ',')]
    require_pagm: Vec<String>,
    /// The attributes that it receives for our own people, such as NOM,PRE [default: none]
    #[arg(long, value_delimiter = ',')]
    attributes: Vec<String>,
    /// A PAGM for all our own people, or for some profiles; may be repeated
    #[arg(long, value_name = "PAGM[=PROFILE,...]")]
    pagm: Vec<String>,
}

/// Runs an `application` subcommand. Returns true if a running server must reload.
pub fn run(command: Command, settings: &Settings, json: bool) -> Result<bool> {
    match command {
        Command::Add(args) => show(&add(&args, settings)?, json).map(|()| true),
        Command::List => show(&list(settings)?, json).map(|()| false),
        Command::Remove { application } => {
            show(&remove(&application, settings)?, json).map(|()| true)
        }
    }
}

fn add(args: &Add, settings: &Settings) -> Result<Added> {
    let url = values::base_url(&args.url).context("the application's URL is refused")?;
    ensure!(url != settings.url, "this is the appliance's own address");
    let proxy = AuthAddress::of(settings)?.settings_for(&url)?;
    let audience = url.as_str().trim_end_matches('/');

    let mut text = Text::written_by("application add");
    text.line("\n[[application]]");
    text.line("# Its name in the conventions of other members.").key("audience", audience);
    text.key("url", url.as_str());
    text.line("# What users see.")
        .key("name", audience.split_once("://").map_or(audience, |it| it.1));
    text.line("# Every user needs all of these rights.");
    text.key("require_pagm", args.require_pagm.clone());
    text.line("# What our own people are given. Other members' people bring theirs.");
    text.key("attributes", args.attributes.clone()).key("pagm", policy_file::pagm(&args.pagm));

    let _lock = policy_file::lock(settings)?;
    Policies::load(settings)?;
    let policy = NewPolicy::named(settings, &proxy.upstream)?.write(&text.0)?;
    let policies = Policies::load(settings)?;
    let application = policies.application(audience).context("the policy has disappeared")?;
    Ok(Added {
        policy: policy.display().to_string(),
        warnings: warnings(application, settings, &policies),
        has_members: policies.operators().any(|it| it.is_authentication),
        application: Described::of(application, proxy),
    })
}

fn list(settings: &Settings) -> Result<List> {
    let (policies, auth) = (Policies::load(settings)?, AuthAddress::of(settings)?);
    let describe = |it: &Application| Ok(Described::of(it, auth.settings_for(&it.url)?));
    policies.applications().map(describe).collect::<Result<_>>().map(List)
}

fn remove(name: &str, settings: &Settings) -> Result<Removed> {
    let _lock = policy_file::lock(settings)?;
    let policies = Policies::load(settings)?;
    let plain = |url: &Url| url.as_str().trim_end_matches('/').to_owned();
    let url = Url::parse(name).ok().as_ref().map(plain);
    let at_url = || policies.applications().find(|it| Some(plain(&it.url)) == url);
    let application = policies.application(name).or_else(at_url).with_context(|| {
        format!("{name:?} is not one of our applications: see `portique application list`")
    })?;
    let table =
        Selector { table: "application", key: "audience", value: application.audience.clone() };
    let mut file = PolicyFile::holding(settings, std::slice::from_ref(&table))?;
    if let Some(at) = file.editor.find(&table) {
        file.editor.remove(at);
    }
    let left = file.check()?;
    let wider = left.applications().filter(|it| addresses::is_within(&it.url, &application.url));
    let removed = Removed {
        removed: application.url.clone(),
        policy: file.path.display().to_string(),
        now_covered_by: wider.max_by_key(|it| it.url.path().len()).map(|it| it.url.clone()),
    };
    file.save()?;
    Ok(removed)
}

/// The faults that would otherwise show only at the first sign-on.
fn warnings(application: &Application, settings: &Settings, policies: &Policies) -> Vec<String> {
    let host = application.url.host_str().unwrap_or_default();
    let gets_cookie = match &settings.session.application_domain {
        Some(domain) => addresses::is_in_domain(host, domain),
        None => settings.url.host_str() == Some(host),
    };
    let mut warnings = Vec::from_iter((!gets_cookie).then(|| {
        format!(
            "nobody can sign on until [session] application_domain in portique.toml contains both \
             {host} and our own host: set it, and restart"
        )
    }));
    if policies.providers().next().is_some() {
        let missing = application.require_pagm.iter();
        let missing = missing.filter(|right| !application.release.pagm.contains_key(*right));
        warnings.extend(missing.map(|right| {
            format!("none of our own people get {right}, which it needs: add it to `pagm`")
        }));
    }
    warnings
}
