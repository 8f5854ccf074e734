//! Turns the raw results into the tables and charts of `docs/performance.md`.

mod chart;
mod numbers;
mod tables;

use std::{fs, path::Path};

use anyhow::{Context, Result};

pub use self::tables::{figures, flood};
use crate::{
    environment::REPOSITORY,
    results::{Saved, load},
};

/// What the sections that have been run give.
#[derive(Default)]
struct Report {
    /// Each goes between the page's `<!-- NAME -->` and `<!-- /NAME -->`.
    blocks: Vec<(&'static str, String)>,
    charts: Vec<(&'static str, String)>,
}

/// Prints the tables, and leaves the charts beside the results.
pub fn print(results: &Path) -> Result<()> {
    Report::of(results)?.show(results)
}

/// The same, and into the docs. The blocks of a section that has no results stay as they are.
pub fn publish(results: &Path) -> Result<()> {
    let (report, docs) = (Report::of(results)?, Path::new(REPOSITORY).join("docs"));
    let path = docs.join("performance.md");
    let mut page = fs::read_to_string(&path)?;
    for (name, block) in &report.blocks {
        let (open, close) = (format!("<!-- {name} -->"), format!("<!-- /{name} -->"));
        let around = page.split_once(&open).zip(page.split_once(&close));
        let ((before, _), (_, after)) = around.with_context(|| format!("the page lacks {open}"))?;
        page = format!("{before}{open}\n{block}\n{close}{after}");
    }
    fs::write(path, page)?;
    report.show(&docs.join("images"))
}

impl Report {
    fn of(dir: &Path) -> Result<Self> {
        let mut report = Self::default();
        if let Some(peers) = load(dir, "peers")? {
            report.add("peers", &peers, tables::peers(&peers.results)?);
            report.charts.push(("performance.svg", chart::peers(&peers.results)));
        }
        let (variants, scale) = (load(dir, "variants")?, load(dir, "scale")?);
        if let Some(variants) = &variants {
            report.add("variants", variants, tables::variants(&variants.results));
        }
        if let Some(scale) = &scale {
            report.add("scale", scale, tables::scale(&scale.results));
        }
        if let Some(licences) = load(dir, "licences")? {
            report.add("licences", &licences, tables::licences(&licences.results));
        }
        if let Some(soak) = load(dir, "soak")? {
            report.add("soak", &soak, tables::soak(&soak.results)?);
            report.charts.push(("performance-soak.svg", chart::soak(&soak.results)));
        }
        if let Some((variants, scale)) = variants.zip(scale) {
            report.blocks.push(("sizing", tables::sizing(&variants.results, &scale.results)?));
        }
        Ok(report)
    }

    fn add<T>(&mut self, name: &'static str, saved: &Saved<T>, tables: String) {
        let Saved { date, commit, machine, .. } = saved;
        self.blocks.push((name, format!("{tables}\n\n*{date}, commit {commit}; {machine}.*")));
    }

    fn show(&self, charts: &Path) -> Result<()> {
        fs::create_dir_all(charts)?;
        for (name, svg) in &self.charts {
            fs::write(charts.join(name), svg)?;
        }
        self.blocks.iter().for_each(|(name, block)| println!("## {name}\n\n{block}\n"));
        Ok(())
    }
}
