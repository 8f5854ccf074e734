//! Which resource a sign-on request is for (GAR §4.4.3).
//!
//! Each protocol hands over what its message said. When these clues disagree the request is
//! refused, because a wrong choice would let the licence of one resource open another.

use percent_encoding::percent_decode_str;
use url::Url;

use super::{addresses, path_spelling};
use crate::model::Resource;

/// The resources that the policies declare.
pub trait Catalogue {
    fn resource(&self, id: &str) -> Option<&Resource>;
    /// The resources with this URL's origin and path, whatever the query.
    fn resources_at(&self, url: &Url) -> impl Iterator<Item = &Resource>;
    fn resources_of(&self, platform: &str) -> impl Iterator<Item = &Resource>;
    fn allows_subpaths(&self, platform: &str) -> bool;
}

/// What a request says about its resource.
#[derive(Clone, Debug, Default)]
pub struct Clues<'a> {
    /// The platform that sent it. A CAS request does not say.
    pub platform: Option<&'a str>,
    /// The ids that it names: `idRessource`, and the resource that a native client belongs to.
    pub named: Vec<&'a str>,
    pub address: Option<Address<'a>>,
    /// A SAML Issuer, which may be the URL of a resource.
    pub issuer: Option<&'a str>,
    /// The ids of the resources that the user entered through a link, the latest first.
    pub entered: Vec<&'a str>,
}

/// Where the user goes after the sign-on.
#[derive(Clone, Copy, Debug)]
pub enum Address<'a> {
    /// A CAS service, which must be the URL of a resource.
    Service(&'a str),
    /// A SAML RelayState, which stock software often fills with an opaque value.
    RelayState(&'a str),
    /// An OIDC redirect URI, which may be a callback that several resources share.
    RedirectUri { given: &'a str, registered: &'a [Url] },
}

/// Why no resource can be chosen for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoResource {
    #[error("nothing in the request names a resource")]
    Unnamed,
    #[error("the address is not that of a declared resource")]
    Undeclared,
    #[error("the address could be read as that of two resources")]
    Ambiguous,
    #[error("the request names one resource and leads to another")]
    Disagreement,
    #[error("the resource is another platform's")]
    OtherPlatform,
}

/// The resource with the longest URL that holds an address.
#[derive(Clone, Copy)]
struct Match<'a> {
    resource: &'a Resource,
    /// False when the address is below the resource's path.
    same_path: bool,
}

type Found<T> = Result<Option<T>, NoResource>;

/// Chooses the resource, or says why none can be chosen.
pub fn choose<'a>(
    catalogue: &'a impl Catalogue,
    clues: &Clues<'_>,
) -> Result<&'a Resource, NoResource> {
    let is_the_senders =
        |resource: &&Resource| clues.platform.is_none_or(|sender| resource.platform == sender);
    let named = match clues.named.as_slice() {
        [] => None,
        [id, others @ ..] if others.iter().all(|other| other == id) => {
            Some(catalogue.resource(id).ok_or(NoResource::Undeclared)?)
        }
        _ => return Err(NoResource::Disagreement),
    };
    let entered =
        || clues.entered.iter().filter_map(|id| catalogue.resource(id)).find(is_the_senders);
    let issuer = || clues.issuer.map_or(Ok(None), |issuer| declared_at(catalogue, issuer));
    let only = clues.platform.and_then(|platform| only_resource(catalogue, platform));

    let addressed = match clues.address {
        None => None,
        Some(Address::Service(service)) => {
            Some(declared_at(catalogue, service)?.ok_or(NoResource::Undeclared)?)
        }
        // With one resource, a RelayState can only be wrong by naming another platform's.
        Some(Address::RelayState(state)) if only.is_some() => {
            declared_at(catalogue, state).unwrap_or(None)
        }
        Some(Address::RelayState(state)) => of_relay_state(catalogue, state, issuer)?,
        Some(Address::RedirectUri { given, registered }) => {
            of_redirect_uri(catalogue, given, registered, named.or_else(entered), is_the_senders)?
        }
    };
    let chosen = match (named, addressed) {
        (Some(named), Some(addressed)) if named.id != addressed.id => {
            return Err(NoResource::Disagreement);
        }
        (Some(resource), _) | (None, Some(resource)) => resource,
        (None, None) => issuer()?.or_else(entered).or(only).ok_or(NoResource::Unnamed)?,
    };
    Some(chosen).filter(is_the_senders).ok_or(NoResource::OtherPlatform)
}

/// Whether an SP may ask for this resource of its platform. A further SP whose entity id is a
/// resource's URL serves that resource only, and no other SP serves it. Such an SP takes any
/// assertion as the right to its resource, whatever the RelayState was.
pub fn is_served_by<'s>(
    catalogue: &impl Catalogue,
    resource: &Resource,
    issuer: &str,
    further_sps: impl Iterator<Item = &'s str>,
) -> bool {
    let mut is_reserved = false;
    for sp in further_sps {
        let own = declared_at(catalogue, sp).ok().flatten();
        let Some(own) = own.filter(|own| own.platform == resource.platform) else { continue };
        if sp == issuer {
            return own.id == resource.id;
        }
        is_reserved |= own.id == resource.id;
    }
    !is_reserved
}

fn only_resource<'a>(catalogue: &'a impl Catalogue, platform: &str) -> Option<&'a Resource> {
    let mut resources = catalogue.resources_of(platform);
    resources.next().filter(|_| resources.next().is_none())
}

/// The resource at this address, or above it if its platform allows sub-paths.
fn declared_at<'a>(catalogue: &'a impl Catalogue, address: &str) -> Found<&'a Resource> {
    let Some(url) = addresses::parse(address) else { return Ok(None) };
    let found = longest_match(catalogue, &url)?;
    let found = found.filter(|it| it.same_path || catalogue.allows_subpaths(&it.resource.platform));
    Ok(found.map(|found| found.resource))
}

/// Chooses by the RelayState, if it is a web address and the platform has several resources.
fn of_relay_state<'a>(
    catalogue: &'a impl Catalogue,
    state: &str,
    issuer: impl Fn() -> Found<&'a Resource>,
) -> Found<&'a Resource> {
    if Url::parse(state).is_ok_and(|url| matches!(url.scheme(), "http" | "https")) {
        let url = addresses::parse(state).ok_or(NoResource::Ambiguous)?;
        return Ok(Some(longest_match(catalogue, &url)?.ok_or(NoResource::Undeclared)?.resource));
    }
    // The Issuer decides, but the platform may still follow a path or an escaped address.
    let Some(issuer) = issuer()? else { return Ok(None) };
    let state = percent_decode_str(state).decode_utf8_lossy();
    let is_followed = state.starts_with(['/', '\\']) || state.contains("://");
    let followed = issuer.url.join(&state).ok().filter(|_| is_followed);
    match followed.map_or(Ok(None), |url| longest_match(catalogue, &url))? {
        Some(other) if other.resource.id != issuer.id => Err(NoResource::Disagreement),
        _ => Ok(Some(issuer)),
    }
}

/// Chooses by the redirect URI. Returns `None` for a callback that `expected` shares with other
/// resources.
fn of_redirect_uri<'a>(
    catalogue: &'a impl Catalogue,
    given: &str,
    registered: &[Url],
    expected: Option<&Resource>,
    is_the_senders: impl Fn(&&'a Resource) -> bool,
) -> Found<&'a Resource> {
    let url = addresses::parse(given).ok_or(NoResource::Ambiguous)?;
    let Some(Match { resource, same_path }) = longest_match(catalogue, &url)? else {
        return Ok(None);
    };
    if same_path && addresses::has_same_query_but_grain(&resource.url, &url) {
        return Ok(Some(resource));
    }
    // A callback serves every resource if it is the client's only one, or if it lies below a
    // resource that holds the others, such as a portal at the root of the site.
    let is_callback = registered.iter().any(|uri| addresses::is_redirect_of(uri, &url, false));
    let is_shared = is_callback
        && expected.is_some_and(|expected| {
            registered.len() == 1 || addresses::is_within(&resource.url, &expected.url)
        });
    Ok(Some(resource).filter(is_the_senders).filter(|_| !is_shared))
}

fn longest_match<'a>(catalogue: &'a impl Catalogue, url: &Url) -> Found<Match<'a>> {
    let exactly_at = |url: Url| -> Found<Match<'a>> {
        Ok(longest_match_as_written(catalogue, &url)?.filter(|found| found.same_path))
    };
    let Some(found) = longest_match_as_written(catalogue, url)? else {
        return exactly_at(path_spelling::with_plain_path(url));
    };
    if !found.same_path {
        // A server that knows no `;jsessionid` may give the address to the resource above.
        if !catalogue.allows_subpaths(&found.resource.platform)
            && let Some(exact) = exactly_at(path_spelling::without_session_id(url))?
        {
            return Ok(Some(exact));
        }
        // A server reads `/r/%62` and `/r//b` as `/r/b`, which may be another resource than `/r`.
        let served = addresses::as_served(url).ok_or(NoResource::Ambiguous)?;
        let other = longest_match_as_written(catalogue, &served)?;
        if other.is_some_and(|it| !addresses::is_within(&it.resource.url, &found.resource.url)) {
            return Err(NoResource::Ambiguous);
        }
    }
    Ok(Some(found))
}

fn longest_match_as_written<'a>(catalogue: &'a impl Catalogue, url: &Url) -> Found<Match<'a>> {
    let parents = std::iter::successors(Some(url.clone()), addresses::parent);
    for (depth, place) in parents.enumerate() {
        let mut candidates = Vec::from_iter(catalogue.resources_at(&place));
        candidates.retain(|resource| addresses::mentions_query_of(&resource.url, url));
        if candidates.is_empty() {
            continue;
        }
        // A repeated parameter leaves the platform free to prefer either value.
        let is_plain = candidates.iter().all(|it| addresses::has_query_of(&it.url, url));
        let resource = addresses::resource_for(url, candidates).filter(|_| is_plain);
        return Ok(Some(Match {
            resource: resource.ok_or(NoResource::Ambiguous)?,
            same_path: depth == 0,
        }));
    }
    Ok(None)
}
