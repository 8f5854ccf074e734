//! The loaded policies: an immutable snapshot of all partners and resources, with its indexes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use url::{Position, Url};

use super::Place;
use crate::model::*;

/// All the partners, resources and applications that the policies declare. Every lookup takes
/// constant time. Lists keep the order of files and lines.
#[derive(Debug, Default)]
pub struct Policies {
    providers: Keyed<IdentityProvider>,
    academies: Keyed<Academy>,
    platforms: Keyed<Platform>,
    distributors: Keyed<Distributor>,
    resources: Keyed<Resource>,
    operators: Keyed<Operator>,
    applications: Keyed<Application>,
    providers_by_entity: HashMap<String, usize>,
    platforms_by_entity: HashMap<String, usize>,
    platforms_by_client: HashMap<String, usize>,
    resources_by_platform: HashMap<String, Vec<usize>>,
    resources_by_location: HashMap<String, Vec<usize>>,
    /// Maps a client id to the positions of its resource and of the client within it.
    native_clients: HashMap<String, (usize, usize)>,
    fingerprints: HashMap<String, Vec<PartnerId>>,
    places: HashMap<PartnerId, Place>,
    application_places: HashMap<String, Place>,
}

impl Policies {
    pub fn provider(&self, id: &str) -> Option<&IdentityProvider> {
        self.providers.get(id)
    }

    pub fn provider_by_entity(&self, entity_id: &str) -> Option<&IdentityProvider> {
        self.providers.items.get(*self.providers_by_entity.get(entity_id)?)
    }

    pub fn providers(&self) -> impl Iterator<Item = &IdentityProvider> {
        self.providers.items.iter()
    }

    pub fn academy(&self, id: &str) -> Option<&Academy> {
        self.academies.get(id)
    }

    pub fn academies(&self) -> impl Iterator<Item = &Academy> {
        self.academies.items.iter()
    }

    /// Each guichet that serves several academies, with the ids of these academies.
    pub fn shared_guichets(&self) -> BTreeMap<String, Vec<String>> {
        let mut guichets = BTreeMap::<String, Vec<String>>::new();
        for academy in &self.academies.items {
            for guichet in BTreeSet::from([&academy.pupils, &academy.staff]) {
                guichets.entry(guichet.clone()).or_default().push(academy.id.clone());
            }
        }
        guichets.retain(|_, academies| academies.len() > 1);
        guichets
    }

    pub fn platform(&self, id: &str) -> Option<&Platform> {
        self.platforms.get(id)
    }

    pub fn platform_by_entity(&self, entity_id: &str) -> Option<&Platform> {
        self.platforms.items.get(*self.platforms_by_entity.get(entity_id)?)
    }

    pub fn platform_by_client(&self, client_id: &str) -> Option<&Platform> {
        self.platforms.items.get(*self.platforms_by_client.get(client_id)?)
    }

    pub fn platforms(&self) -> impl Iterator<Item = &Platform> {
        self.platforms.items.iter()
    }

    pub fn distributor(&self, id: &str) -> Option<&Distributor> {
        self.distributors.get(id)
    }

    pub fn resource(&self, id: &str) -> Option<&Resource> {
        self.resources.get(id)
    }

    pub fn resources(&self) -> impl Iterator<Item = &Resource> {
        self.resources.items.iter()
    }

    pub fn resources_of(&self, platform_id: &str) -> impl Iterator<Item = &Resource> + use<'_> {
        self.resources.select(self.resources_by_platform.get(platform_id))
    }

    /// The resources with this URL's scheme, host, port and path. The query and a trailing slash
    /// are ignored.
    pub fn resources_at(&self, url: &Url) -> impl Iterator<Item = &Resource> + use<'_> {
        self.resources.select(self.resources_by_location.get(location(url)))
    }

    /// Finds a native app's registration and its resource.
    pub fn native_client(&self, client_id: &str) -> Option<(&Resource, &NativeClient)> {
        let (resource, client) = *self.native_clients.get(client_id)?;
        let resource = self.resources.items.get(resource)?;
        Some((resource, resource.native.get(client)?))
    }

    pub fn operator(&self, entity_id: &str) -> Option<&Operator> {
        self.operators.get(entity_id)
    }

    pub fn operators(&self) -> impl Iterator<Item = &Operator> {
        self.operators.items.iter()
    }

    pub fn application(&self, audience: &str) -> Option<&Application> {
        self.applications.get(audience)
    }

    pub fn applications(&self) -> impl Iterator<Item = &Application> {
        self.applications.items.iter()
    }

    pub fn partners(&self) -> impl Iterator<Item = PartnerId> {
        let providers = self.providers().map(|it| PartnerId::Provider(it.id.clone()));
        let platforms = self.platforms().map(|it| PartnerId::Platform(it.id.clone()));
        let operators = self.operators().map(|it| PartnerId::Operator(it.peer.entity_id.clone()));
        let distributors =
            self.distributors.items.iter().map(|it| PartnerId::Distributor(it.id.clone()));
        providers.chain(platforms).chain(operators).chain(distributors)
    }

    /// Finds a partner from `kind:id`, or from a bare id that only one partner has.
    pub fn partner_named(&self, text: &str) -> Option<PartnerId> {
        let exists = |partner: &PartnerId| self.places.contains_key(partner);
        text.parse().ok().filter(exists).or_else(|| {
            let kinds = [
                PartnerId::Provider,
                PartnerId::Platform,
                PartnerId::Operator,
                PartnerId::Distributor,
            ];
            let mut found = kinds.into_iter().map(|kind| kind(text.into())).filter(exists);
            found.next().filter(|_| found.next().is_none())
        })
    }

    /// Finds who pins a client certificate, from its SHA-256 fingerprint in lower-case hex: one
    /// partner, or the two roles of a member.
    pub fn partners_by_fingerprint(&self, fingerprint: &str) -> &[PartnerId] {
        self.fingerprints.get(fingerprint).map(Vec::as_slice).unwrap_or_default()
    }

    /// The partner's name for display.
    pub fn name_of(&self, partner: &PartnerId) -> Option<&str> {
        Some(match partner {
            PartnerId::Provider(id) => &self.provider(id)?.name,
            PartnerId::Platform(id) => &self.platform(id)?.name,
            PartnerId::Operator(id) => &self.operator(id)?.name,
            PartnerId::Distributor(id) => &self.distributor(id)?.name,
        })
    }

    /// The partner's settings that do not depend on its kind.
    pub fn terms(&self, partner: &PartnerId) -> Option<&Terms> {
        Some(match partner {
            PartnerId::Provider(id) => &self.provider(id)?.terms,
            PartnerId::Platform(id) => &self.platform(id)?.terms,
            PartnerId::Operator(id) => &self.operator(id)?.terms,
            PartnerId::Distributor(id) => &self.distributor(id)?.terms,
        })
    }

    /// The partner's SAML settings, or `None` if it is unknown or speaks another protocol.
    pub fn saml_peer(&self, partner: &PartnerId) -> Option<&SamlPeer> {
        match partner {
            PartnerId::Provider(id) => match &self.provider(id)?.protocol {
                ProviderProtocol::Saml(peer) => Some(peer),
                ProviderProtocol::Oidc(_) | ProviderProtocol::Cas(_) => None,
            },
            PartnerId::Platform(id) => match &self.platform(id)?.protocol {
                PlatformProtocol::Saml { peer, .. } => Some(peer),
                PlatformProtocol::Cas | PlatformProtocol::Oidc(_) => None,
            },
            PartnerId::Operator(id) => Some(&self.operator(id)?.peer),
            PartnerId::Distributor(_) => None,
        }
    }

    /// The `[[platform.sp]]` of a SAML platform. Other partners have none.
    pub fn further_sps(&self, partner: &PartnerId) -> &[SamlPeer] {
        let PartnerId::Platform(id) = partner else { return &[] };
        match self.platform(id).map(|platform| &platform.protocol) {
            Some(PlatformProtocol::Saml { further_sps, .. }) => further_sps,
            _ => &[],
        }
    }

    /// The partner's CAS server, or `None` if it is not an identity provider that speaks CAS.
    pub fn cas_upstream(&self, partner: &PartnerId) -> Option<&CasUpstream> {
        let PartnerId::Provider(id) = partner else { return None };
        let ProviderProtocol::Cas(upstream) = &self.provider(id)?.protocol else { return None };
        Some(upstream)
    }

    /// The file and line of a partner's policy.
    pub fn place_of(&self, partner: &PartnerId) -> Option<&Place> {
        self.places.get(partner)
    }

    /// The file and line of an application's policy.
    pub fn place_of_application(&self, audience: &str) -> Option<&Place> {
        self.application_places.get(audience)
    }
}

/// The policy reader fills the snapshot through these methods, after checking that keys are unique.
impl Policies {
    pub(super) fn add_provider(&mut self, provider: IdentityProvider, place: &Place) {
        self.add_partner(PartnerId::Provider(provider.id.clone()), &provider.terms, place);
        if let ProviderProtocol::Saml(peer) = &provider.protocol {
            self.providers_by_entity.insert(peer.entity_id.clone(), self.providers.items.len());
        }
        self.providers.push(provider.id.clone(), provider);
    }

    pub(super) fn add_academy(&mut self, academy: Academy) {
        self.academies.push(academy.id.clone(), academy);
    }

    pub(super) fn add_platform(&mut self, platform: Platform, place: &Place) {
        self.add_partner(PartnerId::Platform(platform.id.clone()), &platform.terms, place);
        let index = self.platforms.items.len();
        match &platform.protocol {
            PlatformProtocol::Cas => None,
            PlatformProtocol::Saml { peer, further_sps, .. } => {
                let further = further_sps.iter().map(|sp| (sp.entity_id.clone(), index));
                self.platforms_by_entity.extend(further);
                self.platforms_by_entity.insert(peer.entity_id.clone(), index)
            }
            PlatformProtocol::Oidc(client) => {
                self.platforms_by_client.insert(client.client_id.clone(), index)
            }
        };
        self.platforms.push(platform.id.clone(), platform);
    }

    pub(super) fn add_distributor(&mut self, distributor: Distributor, place: &Place) {
        self.add_partner(PartnerId::Distributor(distributor.id.clone()), &distributor.terms, place);
        self.distributors.push(distributor.id.clone(), distributor);
    }

    pub(super) fn add_resource(&mut self, resource: Resource) {
        let index = self.resources.items.len();
        self.resources_by_platform.entry(resource.platform.clone()).or_default().push(index);
        self.resources_by_location.entry(location(&resource.url).into()).or_default().push(index);
        for (position, client) in resource.native.iter().enumerate() {
            self.native_clients.insert(client.client_id.clone(), (index, position));
        }
        self.resources.push(resource.id.clone(), resource);
    }

    pub(super) fn add_operator(&mut self, operator: Operator, place: &Place) {
        let entity_id = operator.peer.entity_id.clone();
        self.add_partner(PartnerId::Operator(entity_id.clone()), &operator.terms, place);
        self.operators.push(entity_id, operator);
    }

    pub(super) fn add_application(&mut self, application: Application, place: &Place) {
        self.application_places.insert(application.audience.clone(), place.clone());
        self.applications.push(application.audience.clone(), application);
    }

    fn add_partner(&mut self, partner: PartnerId, terms: &Terms, place: &Place) {
        for fingerprint in &terms.client_certificates {
            self.fingerprints.entry(fingerprint.clone()).or_default().push(partner.clone());
        }
        self.places.insert(partner, place.clone());
    }
}

/// A URL up to its path, without a trailing slash.
pub(super) fn location(url: &Url) -> &str {
    let location = &url[..Position::AfterPath];
    location.strip_suffix('/').unwrap_or(location)
}

#[derive(Debug)]
struct Keyed<T> {
    items: Vec<T>,
    positions: HashMap<String, usize>,
}

impl<T> Keyed<T> {
    fn get(&self, key: &str) -> Option<&T> {
        self.items.get(*self.positions.get(key)?)
    }

    fn select<'a>(&'a self, positions: Option<&'a Vec<usize>>) -> impl Iterator<Item = &'a T> {
        positions.into_iter().flatten().filter_map(|position| self.items.get(*position))
    }

    fn push(&mut self, key: String, item: T) {
        self.positions.insert(key, self.items.len());
        self.items.push(item);
    }
}

impl<T> Default for Keyed<T> {
    fn default() -> Self {
        Self { items: Vec::new(), positions: HashMap::new() }
    }
}
