//! The services for distributors and ENTs, called over mutual TLS as their clients call them.

mod catalogue;
mod changes;
mod lists;
mod refusals;

use super::{harness::*, sphere::mutual_tls::Mutual};
use crate::{model::PartnerId, store::directory};

const NORD: &str = "123456789_0000000000000000";
const SUD: &str = "987654321_000000000000000X";
const NAMESPACE: &str = "http://www.atosworldline.com/wsabonnement/v1.0/";

/// An appliance whose resource `globe` has no subscription yet. Both distributors may sell it.
struct Shop {
    mutual: Mutual,
    nord: Browser,
    sud: Browser,
}

impl Shop {
    async fn open() -> Self {
        let mutual = Mutual::start(|setup| {
            setup.policies(&format!("distributor = [{{ id = '{NORD}' }}, {{ id = '{SUD}' }}]"));
            setup.amend("atlas", &format!("distributors = ['{NORD}']"));
            setup.unsubscribed_resource("globe", "cas");
            setup.amend("globe", &format!("distributors = ['{NORD}', '{SUD}']"))
        })
        .await;
        let [nord, sud] =
            [NORD, SUD].map(|id| mutual.server_of(&PartnerId::Distributor(id.into())));
        Self { mutual, nord, sud }
    }

    async fn call(&self, method: &str, path: &str, body: &str) -> Page {
        self.nord.call(method, &self.mutual.at(path), "*/*", body).await
    }

    async fn create(&self, id: &str, changes: &[(&str, &str)]) {
        let page = self.call("PUT", &format!("/{id}"), &subscription(id, changes)).await;
        assert_eq!(page.status, 201, "{}", page.body);
    }

    /// The ids that the list gives for these children of `filtres`.
    async fn ids(&self, query: &str, filters: &str) -> Vec<String> {
        let body = format!("<filtres xmlns='{NAMESPACE}'>{filters}</filtres>");
        let page = self.call("GET", &format!("/abonnements{query}"), &body).await;
        assert_eq!(page.status, 200, "{}", page.body);
        let ids = page.body.split("<idAbonnement>").skip(1);
        ids.map(|rest| rest.split('<').next().unwrap().to_owned()).collect()
    }

    async fn opens_globe(&self, person: Person) -> bool {
        let world = &self.mutual.world;
        world.enter(&Browser::new(), person, "globe").await.place() == world.cas.service("globe")
    }

    /// Gives the sample's `atlas`, which has two assignments and lasts for decades, to `NORD`.
    async fn take_over_atlas(&self) {
        let mut edit = self.mutual.world.broker().directory.edit("atlas").await.unwrap();
        edit.state.record.as_mut().unwrap().sale.distributor = Some(NORD.into());
        edit.commit().await.unwrap();
    }

    /// The one listed subscription, as the body of a change.
    async fn listed_as_change(&self) -> String {
        let listed = self.call("GET", "/abonnements", "").await.body;
        let fields = between(&listed, "<abonnement>", "</abonnement>").unwrap();
        format!("<abonnement xmlns='{NAMESPACE}'>{fields}</abonnement>")
    }

    async fn dump(&self) -> Vec<u8> {
        directory::dump(&*self.mutual.world.broker().directory, Vec::new()).await.unwrap()
    }
}

/// A valid subscription with some fields replaced or added. `|` separates a field's values, and
/// an empty text leaves it out.
fn subscription(id: &str, changes: &[(&str, &str)]) -> String {
    let mut fields = vec![
        ("idAbonnement", id),
        ("idDistributeurCom", NORD),
        ("idRessource", "ark:/99999/globe"),
        ("typeIdRessource", "ark"),
        ("libelleRessource", "Globe"),
        ("debutValidite", "2026-08-20T16:18:27.123456"),
        ("finValidite", "2027-08-15T00:00:00"),
        ("uaiEtab", "9990001A"),
        ("typeAffectation", "ETABL"),
        ("nbLicenceGlobale", "ILLIMITE"),
        ("publicCible", "ELEVE|ENSEIGNANT"),
    ];
    fields.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
    let elements = fields.iter().chain(changes).flat_map(|(name, values)| {
        let values = values.split('|').filter(|value| !value.is_empty());
        values.map(move |value| format!("<{name}>{value}</{name}>"))
    });
    format!("<abonnement xmlns='{NAMESPACE}'>{}</abonnement>", elements.collect::<String>())
}

fn filter(name: &str, value: &str) -> String {
    format!("<filtre><filtreNom>{name}</filtreNom><filtreValeur>{value}</filtreValeur></filtre>")
}
