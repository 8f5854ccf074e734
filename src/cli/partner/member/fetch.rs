//! Fetches a member's description and its metadata, and checks that its authority signed both.

use std::io::Write;

use anyhow::{Context, Result, bail, ensure};
use http::{Method, StatusCode};
use url::Url;

use super::claims;
use crate::{
    config::{Policies, Settings},
    metadata::{self, Http, Roles, SamlPartner},
    model::{MetadataSource, PartnerId, SamlPeer, Time},
    pki::{self, HostAuthority, Keys},
    protocol::{
        base64,
        member::{self, Description, Verified},
    },
};

/// What a command knows of this appliance.
pub struct Us<'a> {
    pub settings: &'a Settings,
    pub policies: Policies,
    pub keys: &'a Keys,
    pub now: Time,
}

/// A description that has passed every check.
pub struct Fetched {
    pub description: Description,
    /// The member's authority and its revocation list, in PEM.
    pub authority: String,
    /// A line for each application that an update leaves out.
    pub left_out: Vec<String>,
}

/// Fetches the member at `base`. `own` are the partners that it already is in our policies.
pub async fn fetch(
    us: &Us<'_>,
    base: &Url,
    fingerprint: &str,
    own: &[PartnerId],
) -> Result<Fetched> {
    let url = base.join(member::PATH)?;
    let Verified { mut description, authority } =
        description(us, &url, fingerprint).await.with_context(|| url.to_string())?;
    ensure!(
        description.url == *base,
        "the description is that of {}, and not of {base}",
        description.url
    );
    let left_out = match own {
        [] => Vec::new(),
        _ => claims::drop_claimed_applications(
            &mut description,
            us.settings,
            &us.policies,
            us.keys,
            own,
        ),
    };
    claims::check(&description, us.settings, &us.policies, us.keys, own)
        .context("the description is refused")?;
    let revocations = base64::decode(&description.revocation_list).unwrap_or_default();
    let fetched =
        Fetched { authority: pki::authority_pem(&authority, &revocations), description, left_out };
    check_metadata(us, &fetched).await.with_context(|| fetched.description.metadata.to_string())?;
    Ok(fetched)
}

/// The server's certificate may come from the authority that we are fetching, so it cannot be
/// checked yet. The signature is what proves the description.
async fn description(us: &Us<'_>, url: &Url, fingerprint: &str) -> Result<Verified> {
    let http = Http::new(pki::first_contact_tls()?)?;
    let request = http.request(Method::GET, url).timeout(us.settings.metadata.timeout);
    let answer = http.send(request).await.context("the member cannot be reached")?;
    match answer.status {
        StatusCode::OK => Ok(Description::verify(&answer.body, fingerprint, us.now)?),
        StatusCode::NOT_FOUND => bail!(
            "no description is here. If the member runs other software or an earlier Portique, \
             give the URL of its SAML metadata, with no --fingerprint"
        ),
        status => bail!("the member answered {status}"),
    }
}

/// Reads the metadata as the server will, which also checks the member's HTTPS certificate.
async fn check_metadata(
    us: &Us<'_>,
    Fetched { description, authority, .. }: &Fetched,
) -> Result<()> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(authority.as_bytes())?;
    let trusted = HostAuthority::load(file.path(), &claims::tls_hosts(description))
        .context("its authority or its revocation list cannot be used")?;
    let http = Http::new(us.keys.client_tls(&[trusted])?)?;
    let source = MetadataSource::Url(description.metadata.clone());
    let document = metadata::download(&source, &http, us.settings.metadata.timeout).await?;

    for entity_id in description.entity_ids() {
        let idp = description.authentication.as_ref().is_some_and(|it| it.entity_id == entity_id);
        let peer = SamlPeer {
            metadata_certificate: Some(file.path().into()),
            ..SamlPeer::new(entity_id.into(), source.clone())
        };
        let roles = Roles { idp, sp: !idp };
        let partner = SamlPartner::read(&document, &peer, roles, us.keys.revoked(), us.now)?;
        if let Some(cause) = partner.distrust() {
            bail!("{cause}");
        }
        ensure!(!partner.trust().certificates.is_empty(), "{entity_id} has no signing certificate");
        for location in partner.entity.locations() {
            claims::check_is_at_home(description, &Url::parse(location)?)?;
        }
    }
    Ok(())
}
