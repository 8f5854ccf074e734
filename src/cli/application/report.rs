//! What the `application` commands print.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;
use url::Url;

use super::proxy::ProxySettings;
use crate::model::Application;

/// One application, with the settings of its proxies.
#[derive(Serialize)]
pub struct Described {
    audience: String,
    name: String,
    url: Url,
    require_pagm: Vec<String>,
    require_any_pagm: Vec<String>,
    attributes: Vec<String>,
    pagm: BTreeMap<String, Vec<String>>,
    #[serde(flatten)]
    proxy: ProxySettings,
}

/// The report of `application add`.
#[derive(Serialize)]
pub struct Added {
    pub policy: String,
    #[serde(flatten)]
    pub application: Described,
    pub warnings: Vec<String>,
    /// Whether other members' people could use it.
    #[serde(skip)]
    pub has_members: bool,
}

/// The report of `application list`.
#[derive(Serialize)]
pub struct List(pub Vec<Described>);

/// The report of `application remove`.
#[derive(Serialize)]
pub struct Removed {
    pub removed: Url,
    pub policy: String,
    /// The application whose rights now apply at that address.
    pub now_covered_by: Option<Url>,
}

impl Described {
    pub fn of(application: &Application, proxy: ProxySettings) -> Self {
        Self {
            audience: application.audience.clone(),
            name: application.name.clone(),
            url: application.url.clone(),
            require_pagm: application.require_pagm.clone(),
            require_any_pagm: application.require_any_pagm.clone(),
            attributes: application.release.attributes.clone(),
            pagm: application.release.pagm.clone(),
            proxy,
        }
    }
}

impl fmt::Display for Added {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Described { url, proxy, .. } = &self.application;
        writeln!(f, "Declared {url}, in {}. Use one of these two settings.\n", self.policy)?;
        writeln!(f, "{}\n{}", proxy.nginx, proxy.caddy)?;
        writeln!(
            f,
            "Only the proxy must be able to reach the application, which trusts its headers."
        )?;
        if self.has_members {
            writeln!(f, "Other members learn of it when they run `portique partner update`.")?;
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}

impl fmt::Display for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            writeln!(f, "No application yet: use `portique application add URL`.")?;
        }
        for Described { url, require_pagm, require_any_pagm, .. } in &self.0 {
            let one_of = format!("one of {}", require_any_pagm.join(", "));
            let one_of = Some(&one_of).filter(|_| !require_any_pagm.is_empty());
            let needed = Vec::from_iter(require_pagm.iter().chain(one_of).map(String::as_str));
            match needed.join(" and ").as_str() {
                "" => writeln!(f, "{url}  needs no right")?,
                rights => writeln!(f, "{url}  needs {rights}")?,
            }
        }
        Ok(())
    }
}

impl fmt::Display for Removed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Removed {} from {}.", self.removed, self.policy)?;
        match &self.now_covered_by {
            Some(wider) => writeln!(f, "warning: whoever may use {wider} can now reach it."),
            None => writeln!(f, "Its proxy now refuses every request."),
        }
    }
}
