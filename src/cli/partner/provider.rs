//! `portique partner add`, for an identity provider that speaks OIDC or CAS.

use std::{borrow::Cow, collections::BTreeMap, fmt, fs};

use anyhow::{Context, Result, bail, ensure};
use http::Method;
use serde::Serialize;
use url::Url;

use super::{
    add_args::{Args, Kind},
    tls_hosts,
};
use crate::{
    cli::policy_file::{NewPolicy, Text},
    config::{Settings, values},
    metadata::{Content, Source},
    model::{CasUpstream, MetadataSource, Time},
    pki::Keys,
    protocol::params,
    upstream::cas,
};

const WELL_KNOWN: &str = "/.well-known/openid-configuration";

/// The scopes that ask for the standard claims (OpenID Connect Core §5.4).
const SCOPES: [(&str, &str); 4] = [
    (
        "profile",
        "name family_name given_name middle_name nickname preferred_username profile picture \
         website gender birthdate zoneinfo locale updated_at",
    ),
    ("email", "email email_verified"),
    ("address", "address"),
    ("phone", "phone_number phone_number_verified"),
];

/// The report of `partner add` for such a provider.
#[derive(Debug, Serialize)]
pub struct Added {
    id: String,
    policy: String,
    /// Our addresses that the provider must know, under the name of its setting for each.
    register: BTreeMap<&'static str, String>,
}

/// Whether the arguments are those of an OpenID provider.
pub fn is_oidc(args: &Args) -> bool {
    args.client_id.is_some() || args.metadata.contains(WELL_KNOWN)
}

/// Checks an OpenID provider's configuration and keys, then writes its policy and our secret.
pub async fn add_oidc(args: &Args, settings: &Settings, keys: &Keys, now: Time) -> Result<Added> {
    let (Some(id), Some(client_id), Some(secret_file), Kind::Ent | Kind::Organism) =
        (&args.id, &args.client_id, &args.client_secret_file, args.kind)
    else {
        bail!("an OpenID provider needs --as, --id, --client-id and --client-secret-file");
    };
    args.refuse_options_of_saml()?;
    let claims = args.claims()?;
    let secret =
        fs::read(secret_file).with_context(|| format!("cannot read {}", secret_file.display()))?;
    let mut url = values::web_url(&args.metadata).context("the provider's URL")?;
    if !url.path().contains("/.well-known/") {
        url.set_path(&format!("{}{WELL_KNOWN}", url.path().trim_end_matches('/')));
    }
    let (http, hosts) = tls_hosts::client(args, &MetadataSource::Url(url.clone()), keys)?;
    let source = Source::Oidc(Cow::Borrowed(&url));
    let fetched = source.fetch(&http, settings.metadata.timeout, keys.revoked(), now).await;
    let Content::Oidc(provider) = fetched.with_context(|| source.to_string())? else {
        bail!("{source} is not an OpenID provider");
    };
    if let Some(cause) = provider.distrust() {
        bail!("{cause}");
    }

    let mut policy = NewPolicy::named(settings, id)?;
    let logs_out =
        args.kind == Kind::Organism && provider.configuration.end_session_endpoint.is_some();
    let mut text = start(args, id, "oidc");
    text.key("well_known", url.as_str()).key("client_id", &**client_id);
    text.key("client_secret_file", policy.attach("secret", secret));
    text.key("scope", scope(&claims));
    text.line("# A redirect URI of its own, so that no other provider can obtain its codes.");
    text.key("own_callback", true);
    text.line("# Pass a logout on to this provider.").key("propagate_logout", logs_out);

    let mut register = BTreeMap::from([
        ("redirect_uri", settings.address(&format!("/rp/callback/{}", params::escape(id)))),
        ("backchannel_logout_uri", settings.address("/rp/logout/back")),
    ]);
    register.extend(
        logs_out.then(|| ("post_logout_redirect_uri", settings.address("/rp/logout/done"))),
    );
    let policy = finish(args, policy, text, &hosts)?;
    Ok(Added { id: id.clone(), policy, register })
}

/// Writes the policy of an organism's CAS server. Returns `None` if no such server is at the URL.
pub async fn add_if_cas(args: &Args, settings: &Settings, keys: &Keys) -> Result<Option<Added>> {
    let (Ok(server), Kind::Organism) = (values::base_url(&args.metadata), args.kind) else {
        return Ok(None);
    };
    let (http, hosts) = tls_hosts::client(args, &MetadataSource::Url(server.clone()), keys)?;
    // CAS has no metadata. A server is recognised by how it refuses a ticket.
    let service = settings.address("/rp/cas/");
    let mut url: Url = CasUpstream { server: server.clone() }.endpoint("p3/serviceValidate");
    url.query_pairs_mut().append_pair("service", &service).append_pair("ticket", "ST-0");
    let answer = http.send(http.request(Method::GET, &url).timeout(settings.metadata.timeout));
    if !answer.await.is_ok_and(|answer| cas::is_refusal(&answer.body)) {
        return Ok(None);
    }
    args.refuse_options_of_saml()?;
    let id = args.id.as_ref().context("this is a CAS server: name it with --id")?;
    ensure!(args.contacts.is_empty(), "--contact is for metadata, and a CAS server has none");
    let mut text = start(args, id, "cas");
    text.key("server", server.as_str());
    text.line("# Pass a logout on to this provider.").key("propagate_logout", true);
    let policy = finish(args, NewPolicy::named(settings, id)?, text, &hosts)?;
    let register = BTreeMap::from([("service_prefix", service)]);
    Ok(Some(Added { id: id.clone(), policy, register }))
}

fn start(args: &Args, id: &str, protocol: &str) -> Text {
    let mut text = Text::written_by("partner add");
    text.line("\n[[identity_provider]]").key("id", id);
    if let Some(name) = &args.name {
        text.key("name", &**name);
    }
    text.key("kind", if args.kind == Kind::Ent { "ent" } else { "organism" });
    text.key("protocol", protocol);
    text
}

fn finish(
    args: &Args,
    mut policy: NewPolicy<'_>,
    mut text: Text,
    hosts: &[String],
) -> Result<String> {
    if args.kind == Kind::Organism {
        text.line(r#"# Our attribute names, to this provider's, such as { PRO = "groups" }."#);
        text.key("claims", args.claims()?);
    }
    if let Some(authority) = tls_hosts::certificates_in(args.tls_authority.as_deref())? {
        text.line("# This authority can certify the HTTPS servers of these hosts only.");
        text.key("tls_authority", policy.attach("tls.pem", authority));
        text.key("tls_hosts", hosts.to_vec());
    }
    if !args.contacts.is_empty() {
        text.key("contacts", args.contacts.clone());
    }
    Ok(policy.write(&text.0)?.display().to_string())
}

fn scope(claims: &BTreeMap<String, String>) -> String {
    let is_asked = |name: &str| claims.values().any(|claim| claim == name);
    let scopes = SCOPES.iter().filter(|(_, names)| names.split(' ').any(is_asked));
    Vec::from_iter(["openid"].into_iter().chain(scopes.map(|(scope, _)| *scope))).join(" ")
}

impl fmt::Display for Added {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Joined {}, in {}.\n\nRegister with this provider:", self.id, self.policy)?;
        self.register.iter().try_for_each(|(name, url)| writeln!(f, "  {name:<26}{url}"))
    }
}

#[cfg(test)]
mod tests;
