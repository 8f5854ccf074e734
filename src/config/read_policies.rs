//! From one policy file to [`Policies`]: every key, with its default.
//!
//! Each reader asks for all of its keys before it gives up on a missing one, since a key that
//! nobody asks for is reported as unknown.

use std::time::Duration;

use url::Url;

use super::{
    Policies,
    names::{Kind, Names},
    policies::location,
    read_catalogue, read_oidc_upstream,
    table::Table,
    values::{self, keyword},
};
use crate::model::*;

const SAML_KEYS: &[&str] = &[
    "entity_id",
    "metadata",
    "metadata_certificate",
    "authority",
    "revocation_list",
    "allow_sha1",
];
const CAS_KEYS: &[&str] = &["server"];
const CLIENT_KEYS: &[&str] = &["client_id", "client_secret", "client_secret_file"];

/// Builds the policies from one file after another.
#[derive(Default)]
pub struct Reader {
    pub policies: Policies,
    pub names: Names,
}

#[derive(Clone, Copy, PartialEq)]
enum Protocol {
    Cas,
    Saml,
    Oidc,
}

impl Reader {
    /// Adds the declarations of one file.
    pub fn file(&mut self, top: &mut Table<'_>) {
        top.each("identity_provider", |table| self.provider(table));
        top.each("academy", |table| self.academy(table));
        top.each("platform", |table| self.platform(table));
        top.each("distributor", |table| self.distributor(table));
        top.each("resource", |table| self.resource(table));
        top.each("operator", |table| self.operator(table));
        top.each("application", |table| self.application(table));
    }

    fn provider(&mut self, table: &mut Table<'_>) -> Option<()> {
        use ProviderKind::{Ent, Guichet, Organism};
        let id = self.unique(table, "id", Kind::Project, values::project);
        let name = table.get("name", values::title);
        let kinds = [("ent", Ent), ("guichet", Guichet), ("organism", Organism)];
        let kind = table.require("kind", keyword(&kinds));
        let protocol = self.provider_protocol(table, kind);
        if matches!(kind, Some(Ent | Guichet)) {
            table.only_with("kind = \"organism\"", &["claims"]);
        }
        let claims = table.map("claims", values::id);
        let propagate_logout = table.flag("propagate_logout").unwrap_or(false);
        let authn_context = table.get("authn_context", values::uri);
        let xml_resource_list = table.flag("xml_resource_list").unwrap_or(false);
        let terms = self.terms(table);

        let id = id?;
        if matches!(kind, Some(Guichet) | None) {
            self.names.declare(Kind::Guichet, &id, table, "id");
        }
        let (name, kind, protocol) = (name.unwrap_or(id.clone()), kind?, protocol?);
        let provider = IdentityProvider {
            id,
            name,
            kind,
            protocol,
            propagate_logout,
            authn_context,
            claims,
            xml_resource_list,
            terms,
        };
        self.policies.add_provider(provider, table.place_of("id"));
        Some(())
    }

    fn provider_protocol(
        &mut self,
        table: &mut Table<'_>,
        kind: Option<ProviderKind>,
    ) -> Option<ProviderProtocol> {
        let oidc_keys = [CLIENT_KEYS, read_oidc_upstream::KEYS].concat();
        let protocols = [
            ("saml", Protocol::Saml, SAML_KEYS),
            ("oidc", Protocol::Oidc, oidc_keys.as_slice()),
            ("cas", Protocol::Cas, CAS_KEYS),
        ];
        let names = protocols.map(|(name, protocol, _)| (name, protocol));
        let chosen = table.require("protocol", keyword(&names));
        for (name, protocol, keys) in protocols {
            match chosen {
                None => table.skip(keys),
                Some(chosen) if chosen == protocol => {}
                Some(_) => table.only_with(&format!("protocol = \"{name}\""), keys),
            }
        }
        match chosen? {
            Protocol::Saml => {
                if kind == Some(ProviderKind::Guichet) {
                    let hint = "set protocol = \"oidc\", or change `kind`";
                    table.fault("protocol", "a guichet speaks OIDC (GAR §3.1.8.2)", hint);
                }
                self.saml_peer(table, &[Kind::AssertingEntity]).map(ProviderProtocol::Saml)
            }
            Protocol::Oidc => read_oidc_upstream::read(table).map(ProviderProtocol::Oidc),
            Protocol::Cas => {
                if kind.is_some_and(|kind| kind != ProviderKind::Organism) {
                    let hint =
                        "use SAML or OIDC for an ENT and OIDC for a guichet, or change `kind`";
                    table.fault("protocol", "only an organism's provider may speak CAS", hint);
                }
                let server = table.require("server", values::base_url)?;
                Some(ProviderProtocol::Cas(CasUpstream { server }))
            }
        }
    }

    fn academy(&mut self, table: &mut Table<'_>) -> Option<()> {
        let id = self.unique(table, "id", Kind::Project, values::project);
        let name = table.get("name", values::title);
        let pupils = self.reference(table.need("pupils"), "pupils", Kind::Guichet);
        let staff = self.reference(table.need("staff"), "staff", Kind::Guichet);
        let name = name.or(id.clone())?;
        self.policies.add_academy(Academy { id: id?, name, pupils: pupils?, staff: staff? });
        Some(())
    }

    fn platform(&mut self, table: &mut Table<'_>) -> Option<()> {
        let id = self.unique(table, "id", Kind::Platform, values::id);
        let name = table.get("name", values::title);
        let protocol = self.platform_protocol(table);
        let logout_url = table.get("logout_url", values::web_url);
        let access_token = table.flag("access_token").unwrap_or(false);
        let answers = [("refuse", WithoutSession::Refuse), ("discover", WithoutSession::Discover)];
        let without_session = table.get("without_session", keyword(&answers)).unwrap_or_default();
        let allow_subpaths = table.flag("allow_subpaths").unwrap_or(false);
        let empty_attributes = table.flag("empty_attributes").unwrap_or(false);
        let protocol_attributes = table.flag("protocol_attributes").unwrap_or(false);
        let standard_userinfo = table.flag("standard_userinfo").unwrap_or(false);
        let terms = self.terms(table);
        let platform = Platform {
            name: name.or(id.clone())?,
            id: id?,
            protocol: protocol?,
            logout_url,
            access_token,
            without_session,
            allow_subpaths,
            standard_userinfo,
            empty_attributes,
            protocol_attributes,
            terms,
        };
        self.policies.add_platform(platform, table.place_of("id"));
        Some(())
    }

    fn platform_protocol(&mut self, table: &mut Table<'_>) -> Option<PlatformProtocol> {
        let saml_keys = [SAML_KEYS, &["encrypt", "sp"]].concat();
        let oidc_keys = [CLIENT_KEYS, &["redirect_uris"]].concat();
        let names = [("cas", Protocol::Cas), ("saml", Protocol::Saml), ("oidc", Protocol::Oidc)];
        let Some(protocol) = table.require("protocol", keyword(&names)) else {
            table.skip(&[saml_keys, oidc_keys].concat());
            return None;
        };
        if protocol != Protocol::Saml {
            table.only_with("protocol = \"saml\"", &saml_keys);
        }
        if protocol != Protocol::Oidc {
            table.only_with("protocol = \"oidc\"", &oidc_keys);
        }
        Some(match protocol {
            Protocol::Cas => PlatformProtocol::Cas,
            Protocol::Saml => {
                let peer = self.saml_peer(table, &[Kind::RequestingEntity]);
                PlatformProtocol::Saml {
                    encrypt: table.flag("encrypt").unwrap_or(true),
                    further_sps: table.each("sp", |sp| self.further_sp(sp, peer.as_ref())),
                    peer: peer?,
                }
            }
            Protocol::Oidc => {
                let client_id = self.unique(table, "client_id", Kind::Client, values::id);
                PlatformProtocol::Oidc(OidcWebClient {
                    redirect_uris: table.require_list("redirect_uris", values::redirect_uri),
                    client_secret: table.require_secret("client_secret", "client_secret_file")?,
                    client_id: client_id?,
                })
            }
        })
    }

    /// What the platform's policy demands of keys and metadata also holds for its further SPs,
    /// unless they say otherwise.
    fn further_sp(
        &mut self,
        table: &mut Table<'_>,
        platform: Option<&SamlPeer>,
    ) -> Option<SamlPeer> {
        let mut sp = self.saml_peer(table, &[Kind::RequestingEntity])?;
        let platform = platform?.clone();
        sp.metadata_certificate = sp.metadata_certificate.or(platform.metadata_certificate);
        if sp.authority.is_none() {
            (sp.authority, sp.revocation_list) = (platform.authority, platform.revocation_list);
        }
        Some(sp)
    }

    fn distributor(&mut self, table: &mut Table<'_>) -> Option<()> {
        let id = self.unique(table, "id", Kind::Distributor, values::company_id);
        let name = table.get("name", values::title).or(id.clone());
        let terms = self.terms(table);
        let distributor = Distributor { id: id?, name: name?, terms };
        self.policies.add_distributor(distributor, table.place_of("id"));
        Some(())
    }

    fn resource(&mut self, table: &mut Table<'_>) -> Option<()> {
        let id = self.unique(table, "id", Kind::Resource, values::id);
        let title = table.get("title", values::title);
        let platform = self.reference(table.need("platform"), "platform", Kind::Platform);
        let url = self.unique_url(table, Kind::ResourceUrl);
        let attributes = distinct(table.list("attributes", values::attribute_code));
        let attributes_approved = table.flag("attributes_approved").unwrap_or(false);
        let distributors = distinct(table.list("distributors", values::company_id));
        for id in &distributors {
            self.names.refer(Kind::Distributor, id, table, "distributors");
        }
        let catalogue = read_catalogue::catalogue(table);
        let native = table.each("native", |client| {
            let redirect_uris = client.require_list("redirect_uris", values::native_redirect_uri);
            let client_id = self.unique(client, "client_id", Kind::Client, values::id)?;
            Some(NativeClient { client_id, redirect_uris })
        });
        let callers = self.resources(table, "callers");
        let families = if table.is_text("family") {
            Vec::from_iter(self.reference(table, "family", Kind::Resource))
        } else {
            self.resources(table, "family")
        };
        let calls = self.resources(table, "calls");
        self.policies.add_resource(Resource {
            title: title.or(id.clone())?,
            id: id?,
            platform: platform?,
            url: url?,
            attributes,
            attributes_approved,
            distributors,
            catalogue,
            native,
            callers,
            families,
            calls,
        });
        Some(())
    }

    fn operator(&mut self, table: &mut Table<'_>) -> Option<()> {
        let peer = self.saml_peer(table, &[Kind::AssertingEntity, Kind::RequestingEntity]);
        let backchannel = table.get("backchannel", values::https_origin).map(Box::new);
        let peer = peer.map(|peer| SamlPeer { backchannel, ..peer });
        let entity_id = peer.as_ref().map(|peer| peer.entity_id.clone());
        let name = table.get("name", values::title).or(entity_id).unwrap_or_default();
        let roles = ["service", "authentication"].map(|role| (role, role));
        let roles = table.require_list("roles", keyword(&roles));
        let dialects = [("interops-s", Dialect::InteropsS), ("saml2", Dialect::Saml2)];
        let lifetime = values::duration(Duration::from_secs(1)..=Duration::from_hours(24));
        let operator = Operator {
            is_service: roles.contains(&"service"),
            is_authentication: roles.contains(&"authentication"),
            dialect: table.get("dialect", keyword(&dialects)).unwrap_or(Dialect::InteropsS),
            return_domains: table.list("return_domains", values::domain),
            default_return: table.get("default_return", values::web_url),
            services: table.each("service", |service| self.service(service, &name)),
            name_id: name_id(table),
            strict_name_id: table.flag("strict_name_id").unwrap_or(false),
            require_name_id: table.get("require_name_id", values::name_id_format),
            version: table.get("version", values::version),
            request_lifetime: table.get("request_lifetime", &lifetime),
            encrypt: table.flag("encrypt").unwrap_or(false),
            sign_sha1: table.flag("sign_sha1").unwrap_or(false),
            assertion_lifetime: table.get("assertion_lifetime", lifetime),
            allow_unsolicited: table.flag("allow_unsolicited").unwrap_or(false),
            keepalive_token: table.flag("keepalive_token").unwrap_or(false),
            keepalive_url: table.get("keepalive_url", values::web_url),
            logout_by_soap: table.flag("logout_by_soap").unwrap_or(false),
            terms: match roles.as_slice() {
                ["service"] => self.terms_as(table, &[Kind::RequestingCertificate]),
                ["authentication"] => self.terms_as(table, &[Kind::AssertingCertificate]),
                _ => self.terms(table),
            },
            name,
            peer: peer?,
        };
        if operator.is_authentication && !operator.is_service {
            table.only_with("the role \"service\"", &["service"]);
        }
        if operator.is_service && !operator.is_authentication {
            table.only_with("the role \"authentication\"", &["require_name_id"]);
        }
        // Stock software takes no other Issuer than the entity id of the metadata.
        if operator.dialect == Dialect::Saml2 {
            table.only_with("dialect = \"interops-s\"", &["version"]);
        } else if operator.is_authentication && operator.issuer() != operator.peer.entity_id {
            self.names.declare(Kind::AssertingEntity, &operator.issuer(), table, "version");
        }
        if operator.sign_sha1 && !operator.peer.allow_sha1 {
            table.only_with("allow_sha1 = true", &["sign_sha1"]);
        }
        if operator.logout_by_soap && operator.dialect != Dialect::Saml2 {
            table.only_with("dialect = \"saml2\"", &["logout_by_soap"]);
        }
        self.policies.add_operator(operator, table.place_of("entity_id"));
        Some(())
    }

    fn service(&mut self, table: &mut Table<'_>, operator: &str) -> Option<Service> {
        let audience = self.unique(table, "audience", Kind::Audience, values::id);
        Some(Service {
            name: table.get("name", values::title).unwrap_or(operator.into()),
            release: release(table),
            url: table.require("url", values::web_url)?,
            audience: audience?,
        })
    }

    fn application(&mut self, table: &mut Table<'_>) -> Option<()> {
        let audience = self.unique(table, "audience", Kind::Audience, values::id);
        let name = table.get("name", values::title);
        let require_pagm = table.list("require_pagm", values::id);
        let require_any_pagm = distinct(table.list("require_any_pagm", values::id));
        let require_authn_context = distinct(table.list("require_authn_context", values::uri));
        let accept = Some(table.map_of_lists("accept", values::id)).filter(|_| table.has("accept"));
        let release = release(table);
        let (audience, url) = audience.zip(self.unique_url(table, Kind::ApplicationUrl))?;
        let name = name.or(url.host_str().map(Into::into))?;
        let application = Application {
            audience,
            name,
            url,
            require_pagm,
            require_any_pagm,
            require_authn_context,
            accept,
            release,
        };
        self.policies.add_application(application, table.place_of("audience"));
        Some(())
    }

    fn saml_peer(&mut self, table: &mut Table<'_>, roles: &[Kind]) -> Option<SamlPeer> {
        let entity_id = table.require("entity_id", values::id).filter(|id| {
            roles.iter().all(|role| self.names.declare(*role, id, table, "entity_id"))
        });
        if !table.has("authority") {
            table.only_with("`authority`", &["revocation_list"]);
        }
        Some(SamlPeer {
            metadata_certificate: table.path("metadata_certificate"),
            authority: table.path("authority"),
            revocation_list: table.path("revocation_list"),
            allow_sha1: table.flag("allow_sha1").unwrap_or(false),
            metadata: table.require("metadata", values::metadata_source(table.dir()))?,
            entity_id: entity_id?,
            backchannel: None,
        })
    }

    fn terms(&mut self, table: &mut Table<'_>) -> Terms {
        self.terms_as(table, &[Kind::AssertingCertificate, Kind::RequestingCertificate])
    }

    fn terms_as(&mut self, table: &mut Table<'_>, roles: &[Kind]) -> Terms {
        let client_certificates = distinct(table.list("client_certificates", values::fingerprint));
        for fingerprint in &client_certificates {
            for role in roles {
                self.names.declare(*role, fingerprint, table, "client_certificates");
            }
        }
        Terms {
            contacts: table.list("contacts", values::mailbox),
            logout_retries: table.number("logout_retries", 0..=20).unwrap_or(0),
            require_mtls: table.flag("require_mtls").unwrap_or(false),
            client_certificates,
            tls_authority: tls_authority(table),
        }
    }

    fn unique(
        &mut self,
        table: &mut Table<'_>,
        key: &'static str,
        kind: Kind,
        parse: fn(&str) -> values::Parsed<String>,
    ) -> Option<String> {
        table.require(key, parse).filter(|name| self.names.declare(kind, name, table, key))
    }

    /// Reads a URL that must be unique. Two URLs are equal if a request cannot tell them apart (GAR
    /// §4.4.3).
    fn unique_url(&mut self, table: &mut Table<'_>, kind: Kind) -> Option<Url> {
        table.require("url", values::web_url).filter(|url| {
            let mut query = Vec::from_iter(url.query_pairs());
            query.sort();
            self.names.declare(kind, &format!("{} {query:?}", location(url)), table, "url")
        })
    }

    fn reference(
        &mut self,
        table: &mut Table<'_>,
        key: &'static str,
        kind: Kind,
    ) -> Option<String> {
        table.get(key, values::id).inspect(|name| self.names.refer(kind, name, table, key))
    }

    fn resources(&mut self, table: &mut Table<'_>, key: &'static str) -> Vec<String> {
        let ids = distinct(table.list(key, values::id));
        ids.iter().for_each(|id| self.names.refer(Kind::Resource, id, table, key));
        ids
    }
}

/// The hosts are never taken from metadata, where a partner could name another's.
fn tls_authority(table: &mut Table<'_>) -> Option<TlsAuthority> {
    let file = table.path("tls_authority");
    if !table.has("tls_authority") {
        table.only_with("`tls_authority`", &["tls_hosts"]);
        return None;
    }
    let hosts = distinct(table.require_list("tls_hosts", values::host));
    Some(TlsAuthority { file: file?, hosts })
}

fn name_id(table: &mut Table<'_>) -> NameIdPolicy {
    let formats =
        [("transient", NameIdPolicy::Transient), ("persistent", NameIdPolicy::Persistent)];
    match (table.get("name_id", keyword(&formats)), table.get("federation_key", values::id)) {
        (format, None) => format.unwrap_or_default(),
        (format, Some(attribute)) => {
            if format == Some(NameIdPolicy::Transient) {
                table.fault(
                    "name_id",
                    "a `federation_key` is not transient",
                    "keep one of the two",
                );
            }
            NameIdPolicy::Attribute(attribute)
        }
    }
}

fn release(table: &mut Table<'_>) -> Release {
    Release {
        attributes: distinct(table.list("attributes", values::id)),
        pagm: table.map_of_lists("pagm", values::profile),
    }
}

fn distinct(mut items: Vec<String>) -> Vec<String> {
    let mut seen = std::collections::HashSet::new();
    items.retain(|item| seen.insert(item.clone()));
    items
}
