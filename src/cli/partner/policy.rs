//! Writes the text of a new partner's policy. Values from its metadata are quoted as TOML strings.

use std::collections::BTreeMap;

use url::Url;

use super::add_args::{Args, Kind};
use crate::{
    cli::policy_file::{Text, pagm, slug},
    config::Policies,
    metadata::SamlPartner,
    model::Operator,
};

const LONGEST_NAME: usize = 120;

/// Everything that is needed to write a new partner's policy.
pub struct Draft<'a> {
    pub args: &'a Args,
    pub partner: &'a SamlPartner,
    /// The values of `metadata`, `metadata_certificate`, `tls_authority` and `tls_hosts`.
    pub metadata: String,
    pub signer: Option<String>,
    pub tls_authority: Option<String>,
    pub tls_hosts: &'a [String],
    pub claims: BTreeMap<String, String>,
    pub our_name: &'a str,
    /// The policies that exist already.
    pub policies: &'a Policies,
}

impl Draft<'_> {
    /// Returns the policy as commented TOML.
    pub fn write(&self) -> String {
        let mut text = Text::written_by("partner add");
        text.line("# The certificates were then, by SHA-256:");
        for certificate in self.partner.certificates() {
            text.line(&format!("#   {}", certificate.fingerprint()));
        }
        match self.args.kind {
            Kind::Operator => self.operator(&mut text),
            Kind::Platform => self.platform(&mut text),
            Kind::Ent => self.provider(&mut text, "ent"),
            Kind::Organism => {
                self.provider(&mut text, "organism");
                text.line("# Our attribute names, to this provider's.");
                if self.claims.is_empty() {
                    text.line(r#"#claims = { NOM = "sn", PRE = "givenName", PRO = "groups" }"#);
                } else {
                    text.key("claims", self.claims.clone());
                }
            }
        }
        text.0
    }

    fn provider(&self, text: &mut Text, kind: &str) {
        text.line("\n[[identity_provider]]").key("id", self.id());
        text.key("kind", kind).key("protocol", "saml");
        self.peer(text);
    }

    fn platform(&self, text: &mut Text) {
        text.line("\n[[platform]]").key("id", self.id()).key("protocol", "saml");
        self.peer(text);
        text.line("\n# Nobody can sign on until it has a resource whose attributes are approved.");
        text.line("#[[resource]]").key("#id", "ark:/99999/exemple").key("#title", "Titre");
        text.key("#platform", self.id()).key("#url", format!("{}/", self.origin()));
        text.key("#attributes", vec!["IDO", "UAI", "PRO"]).key("#attributes_approved", true);
    }

    fn operator(&self, text: &mut Text) {
        let entity = &self.partner.entity;
        text.line("\n[[operator]]");
        self.peer(text);
        let roles = [(entity.idp.is_some(), "authentication"), (entity.sp.is_some(), "service")];
        text.line(
            r#"# "authentication": we accept its people. "service": ours can use its services."#,
        );
        text.key("roles", Vec::from_iter(roles.iter().filter(|it| it.0).map(|it| it.1)));
        text.line(r#"# "interops-s", or "saml2" for stock SAML software."#);
        text.key("dialect", self.args.dialect.as_deref().unwrap_or("interops-s"));
        if entity.idp.is_some() {
            text.line("# Accept people whom it sends from its portal, with no request from us.");
            text.key("#allow_unsolicited", true);
        }
        if entity.sp.is_none() {
            return;
        }
        text.line("# Where discovery may return, beside the hosts in its metadata.");
        text.key("#return_domains", Vec::<String>::new());
        for (audience, url) in self.services() {
            text.line("\n[[operator.service]]");
            text.line("# The name by which its requests ask for this service.");
            text.key("audience", audience).key("url", url);
            text.line(r#"# What it learns of each user, such as ["NOM", "PRE"]."#);
            text.key("attributes", self.args.attributes.clone());
            text.line(
                r#"# Each PAGM with the profiles that get it, such as { CONSULTATION = ["*"] }."#,
            );
            text.key("pagm", pagm(&self.args.pagm));
        }
    }

    fn peer(&self, text: &mut Text) {
        let entity = &self.partner.entity;
        if let Some(name) = self.args.name.clone().or_else(|| self.published_name()) {
            text.key("name", name);
        }
        text.key("entity_id", &*entity.entity_id).key("metadata", &*self.metadata);
        if let Some(signer) = &self.signer {
            text.key("metadata_certificate", &**signer);
        }
        if let Some(authority) = &self.tls_authority {
            text.line("# This authority can certify the HTTPS servers of these hosts only.");
            text.key("tls_authority", &**authority).key("tls_hosts", self.tls_hosts.to_vec());
        }
        if self.args.allow_sha1 {
            text.key("allow_sha1", true);
        }
        text.line("# Told by mail when the metadata cannot be fetched.");
        text.key("contacts", self.args.contacts.clone());
    }

    /// Returns the display name from the metadata, on one line. The host is added if the name is
    /// also ours or another member's.
    fn published_name(&self) -> Option<String> {
        let entity = &self.partner.entity;
        let words =
            entity.display_name.as_ref()?.split(|c: char| c.is_whitespace() || c.is_control());
        let name = Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ");
        let name = String::from_iter(name.chars().take(LONGEST_NAME));
        let has_same_name = |it: &Operator| it.name == name && it.is_service == entity.sp.is_some();
        if name == self.our_name || self.policies.operators().any(has_same_name) {
            let url = Url::parse(&entity.entity_id).ok().filter(Url::has_host);
            let place = url.as_ref().map_or(&*entity.entity_id, Url::authority);
            return Some(format!("{name} ({place})"));
        }
        Some(name).filter(|name| !name.is_empty())
    }

    fn id(&self) -> String {
        self.args.id.clone().unwrap_or_else(|| slug(&self.partner.entity.entity_id))
    }

    fn origin(&self) -> String {
        let acs = self.partner.entity.sp.as_ref().and_then(|sp| sp.default_acs());
        let acs = acs.and_then(|acs| Url::parse(acs).ok());
        acs.map(|acs| acs.origin().ascii_serialization()).unwrap_or_default()
    }

    /// Returns the audience and the URL of each of an operator's services.
    fn services(&self) -> Vec<(String, String)> {
        let Args { services, audiences, .. } = self.args;
        if !services.is_empty() {
            let audiences = audiences.iter().chain(services.iter().skip(audiences.len()));
            return audiences.cloned().zip(services.iter().cloned()).collect();
        }
        let origin = self.origin();
        // Several members may share a host.
        let mut present = self.policies.operators().flat_map(|operator| &operator.services);
        let is_taken =
            present.any(|it| it.audience == origin) || self.policies.application(&origin).is_some();
        let default = if is_taken { &self.partner.entity.entity_id } else { &origin };
        vec![(audiences.first().unwrap_or(default).clone(), format!("{origin}/"))]
    }
}
