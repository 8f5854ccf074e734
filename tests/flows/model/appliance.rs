//! The appliance and its partners. What the sequences do to it other than by HTTP is here.

use std::fs;

use toml::{Table, Value};

use super::{
    catalogue::*,
    oracle::Policies,
    trace::{Event, TraceReader},
};
use crate::{
    flows::harness::{Browser, Member, Setup, Stub, World, ark},
    import,
};

pub struct Appliance {
    pub world: World,
    trace: TraceReader,
    members: [Member; 2],
    /// With every provider in it.
    policy_file: Table,
    in_force: Policies,
}

impl Appliance {
    pub async fn start() -> Self {
        Browser::share_connections();
        let mut setup = Setup::new().await;
        let members = [
            Member::join(&mut setup, Partner::BrowserMember.name(), "").await,
            (Member::join(&mut setup, Partner::SoapMember.name(), "dialect = 'saml2'").await)
                .offering_soap(),
        ];
        declare_resources(&mut setup);
        setup.settings(&format!(
            "session = {{ idle = '{IDLE_TIME}s', max = '{MAXIMUM_AGE}s' }}
             [lifetimes]
             ticket = '{TICKET_LIFETIME}s'\nlogin = '{LOGIN_LIFETIME}s'\nseat = '{SEAT_LIFETIME}s'"
        ));
        let world = setup.start().await;
        // Jobs on a real timer would make a sequence depend on the machine's speed.
        world.server.upkeep.abort();
        let policy_file = fs::read_to_string(world.dir.path().join("policies/test.toml")).unwrap();
        let appliance = Self {
            trace: TraceReader::new(world.dir.path().join("data/traces")),
            policy_file: policy_file.parse().unwrap(),
            in_force: Policies::default(),
            members,
            world,
        };
        appliance.import().await;
        appliance
    }

    pub fn member(&self, partner: Partner) -> &Member {
        &self.members[usize::from(partner == Partner::SoapMember)]
    }

    pub fn stub(&self, partner: Partner) -> &Stub {
        match partner {
            Partner::Cas => &self.world.cas.stub,
            Partner::Saml => &self.world.saml.stub,
            Partner::Oidc => &self.world.oidc.stub,
            member => &self.member(member).stub,
        }
    }

    /// Imports or reloads, if these are not the policies in force.
    pub async fn apply(&mut self, policies: &Policies) {
        let old = std::mem::replace(&mut self.in_force, policies.clone());
        if old.unlicensed != policies.unlicensed {
            self.import().await;
        }
        if (Policies { unlicensed: policies.unlicensed.clone(), ..old }) != *policies {
            self.reload().await;
        }
    }

    /// Runs the background logout jobs. Returns false on an error.
    pub async fn run_jobs(&self) -> bool {
        crate::broker::upkeep::run_logout_jobs(&self.world.broker().background_context())
            .await
            .is_ok()
    }

    pub async fn finish_notices(&self) {
        self.world.broker().finish_tasks().await;
    }

    /// Ends a user's sessions as the administrator does. Returns false on an error.
    pub async fn end_sessions(&self, user: User) -> bool {
        let (command, person) = (self.world.broker().background_context(), user.person().key());
        let Ok(sessions) = crate::admin::sessions::list(&command, Some(&person), BROWSERS).await
        else {
            return false;
        };
        for session in sessions {
            if crate::admin::sessions::end(&command, &session.id).await.is_err() {
                return false;
            }
        }
        true
    }

    pub async fn seat_holders(&self, resource: Resource) -> Vec<String> {
        let (pool, now) = (resource.name(), self.world.clock.now());
        self.world.broker().sessions.seat_holders(&pool, now).await.unwrap()
    }

    /// The events since the last call.
    pub fn new_events(&mut self) -> Vec<Event> {
        self.world.broker().trace.flush().unwrap();
        self.trace.read()
    }

    async fn import(&self) {
        let mut table = "idAbonnement,idRessource,uaiEtab,debutValidite,finValidite,\
                         typeAffectation,categorieAffectation,nbLicenceGlobale,publicCible\n"
            .to_owned();
        for resource in Resource::ALL {
            let schools = Vec::from_iter(resource.schools().iter().map(|it| it.uai())).join("|");
            let year = if self.in_force.unlicensed.contains(&resource) { 2021 } else { 2099 };
            let terms = match resource {
                Resource::Atlas => "INDIV,transferable,2".into(),
                _ if Resource::FLOATING.contains(&resource) => format!("ETABL,flottante,{SEATS}"),
                _ => "ETABL,transferable,ILLIMITE".into(),
            };
            let (id, resource) = (resource.name(), ark(&resource.name()));
            table += &format!(
                "{id},{resource},{schools},2020-09-01,{year}-08-15,{terms},ELEVE|ENSEIGNANT\n"
            );
        }
        let path = self.world.dir.path().join("subscriptions.csv");
        fs::write(&path, table).unwrap();
        let options =
            import::Options { force: true, ..import::Options::new(chrono_tz::Europe::Paris) };
        let directory = self.world.broker().directory.clone();
        import::run(vec![path], options, directory, |_| ()).await.unwrap();
    }

    async fn reload(&self) {
        let (mut file, policies) = (self.policy_file.clone(), &self.in_force);
        let has_id = |policy: &Value, id: &str| policy["id"].as_str() == Some(id);
        let providers = file["identity_provider"].as_array_mut().unwrap();
        providers.retain(|it| !policies.removed.iter().any(|gone| has_id(it, gone.id())));
        for resource in Resource::ALL {
            let mut all = file["resource"].as_array_mut().unwrap().iter_mut();
            let policy = all.find(|it| has_id(it, &ark(&resource.name()))).unwrap();
            policy["attributes"] = policies.attributes[&resource].to_vec().into();
            policy["attributes_approved"] = (!policies.unapproved.contains(&resource)).into();
        }
        fs::write(self.world.dir.path().join("policies/test.toml"), file.to_string()).unwrap();
        self.world.server.appliance.reload().await.unwrap();
    }
}

/// Adds to those of the harness.
fn declare_resources(setup: &mut Setup) {
    use Resource::*;
    // Ours are imported later, and each has the name of its resource.
    setup.subscriptions.clear();
    for resource in [Clavier, Cartes, Histoires, Espagnol, Italien, Studio] {
        setup.unsubscribed_resource(&resource.name(), resource.platform().name());
    }
    let (cartes, issuer) =
        (setup.saml.stub.url(&Cartes.path()), setup.saml.stub.url(&Histoire.path()));
    setup.saml.entity_id.clone_from(&issuer);
    setup.saml.publish();
    let callers = Resource::CALLERS.map(|caller| ark(&caller.name()));
    let mut redirects = vec![setup.oidc.redirect_uri.clone()];
    redirects.extend(Partner::Oidc.resources().iter().map(|it| setup.oidc.stub.url(&it.path())));
    setup
        .amend("cartes", &format!("url = '{cartes}'"))
        .amend("clavier", &format!("callers = {callers:?}"))
        .amend("cas", "access_token = true")
        .amend("saml", &format!("access_token = true\nentity_id = '{issuer}'"))
        .amend("oidc", &format!("redirect_uris = {redirects:?}"));
}
