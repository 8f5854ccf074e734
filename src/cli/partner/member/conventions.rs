//! The conventions that a member's description leads to: one for each role, with its services.

use toml::Value;

use super::{
    claims,
    record::{Record, one_line},
};
use crate::{
    cli::policy_file::{Selector, Text},
    protocol::member::OfferedApplication,
};

/// One table of the conventions.
pub struct Table {
    pub subject: Subject,
    pub selector: Selector,
    heading: &'static str,
    pub entries: Vec<Entry>,
}

/// What a table is about. It stays the same when a role's entity id changes.
#[derive(PartialEq)]
pub enum Subject {
    AuthenticationRole,
    ServiceRole,
    /// The service that has this audience.
    Service(String),
}

/// One key of a table.
pub struct Entry {
    pub key: &'static str,
    pub value: Value,
    /// The line above it, or nothing.
    pub comment: &'static str,
}

/// The tables, in the order of the file.
pub fn tables(record: &Record) -> Vec<Table> {
    let mut tables = Vec::new();
    if let Some(role) = &record.description.authentication {
        let heading = "# Its people may use our applications.";
        let mut table = operator(record, Subject::AuthenticationRole, &role.entity_id, heading);
        table.key("allow_unsolicited", true, "# Accept the people whom its portal sends to us.");
        let comment = "# The pixel with which our applications keep its sessions alive.";
        table.key("keepalive_url", role.pixel.as_str(), comment);
        tables.push(table);
    }
    if let Some(role) = &record.description.service {
        let heading = "# Our people may use its applications.";
        let mut table = operator(record, Subject::ServiceRole, &role.entity_id, heading);
        let comment = "# Give its applications a pixel that works without third-party cookies.";
        table.key("keepalive_token", true, comment);
        tables.push(table);
        tables.extend(role.applications.iter().map(|application| service(record, application)));
    }
    tables
}

/// The whole policy file.
pub fn text(record: &Record) -> String {
    let mut text = Text::written_by("partner add");
    let url = record.description.url.origin().ascii_serialization();
    text.line(&format!(
        "# `portique partner update {url}` follows the member, and keeps your edits."
    ));
    tables(record).iter().fold(text.0, |text, table| text + &table.text())
}

fn operator(record: &Record, subject: Subject, entity_id: &str, heading: &'static str) -> Table {
    let (description, authority) = (&record.description, &*record.authority_file);
    let role = if subject == Subject::ServiceRole { "service" } else { "authentication" };
    let selector = Selector { table: "operator", key: "entity_id", value: entity_id.into() };
    let mut table = Table::new(subject, selector, heading);
    table.key("name", &*record.name, "");
    table.key("roles", vec![role], "");
    table.key("metadata", description.metadata.as_str(), "");
    let comment = "# The authority that you confirmed must sign each change of its keys.";
    table.key("metadata_certificate", authority, comment);
    let comment = "# That authority can certify the HTTPS servers of these hosts only.";
    table.key("tls_authority", authority, comment);
    table.key("tls_hosts", claims::tls_hosts(description), "");
    let comment = "# The certificates with which it may call our back channel.";
    table.key("client_certificates", description.client_certificates.clone(), comment);
    if let Some(url) = description.backchannel.as_ref().filter(|_| record.is_mutual) {
        let comment = "# Our logout notices and metadata requests go here, over mutual TLS.";
        table.key("backchannel", url.origin().ascii_serialization(), comment);
        table.key("require_mtls", true, "# Its own logout notices must come over mutual TLS.");
    }
    let comment = "# Told by mail when the metadata cannot be fetched.";
    table.key("contacts", record.choices.contacts.clone(), comment);
    table
}

fn service(record: &Record, application: &OfferedApplication) -> Table {
    let audience = application.audience.clone();
    let selector = Selector { table: "operator.service", key: "audience", value: audience.clone() };
    let heading = "# One of its applications. Delete this table to close it to our people.";
    let mut table = Table::new(Subject::Service(audience), selector, heading);
    table.key("name", format!("{} ({})", one_line(&application.name), record.name), "");
    table.key("url", application.url.as_str(), "");
    let comment = r#"# What it learns of each user, such as ["NOM", "PRE"]."#;
    table.key("attributes", record.choices.attributes.clone(), comment);
    let comment = r#"# Each PAGM with the profiles that get it, such as { CONSULTATION = ["*"] }."#;
    table.key("pagm", record.choices.pagm.clone(), comment);
    table
}

impl Table {
    fn new(subject: Subject, selector: Selector, heading: &'static str) -> Self {
        let entry = Entry { key: selector.key, value: selector.value.clone().into(), comment: "" };
        Self { subject, selector, heading, entries: vec![entry] }
    }

    fn key(&mut self, key: &'static str, value: impl Into<Value>, comment: &'static str) {
        self.entries.push(Entry { key, value: value.into(), comment });
    }

    pub fn value(&self, key: &str) -> Option<&Value> {
        self.entries.iter().find(|entry| entry.key == key).map(|entry| &entry.value)
    }

    /// The table as commented TOML, after a blank line.
    pub fn text(&self) -> String {
        let mut text = Text::default();
        text.line("").line(self.heading).line(&format!("[[{}]]", self.selector.table));
        for Entry { key, value, comment } in &self.entries {
            if !comment.is_empty() {
                text.line(comment);
            }
            text.key(key, value.clone());
        }
        text.0
    }
}
