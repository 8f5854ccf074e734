use super::*;

fn session(participants: impl IntoIterator<Item = Participant>) -> Session {
    let mut session = Session::sample("s", "elv-1", Time::UNIX_EPOCH);
    participants.into_iter().for_each(|participant| session.admit(participant.into()));
    session
}

fn saml(id: &str, partner: &PartnerId, name: &str) -> Participant {
    let link = Link::Saml { name_id: NameId::sample(name), session_index: id.into() };
    Participant {
        partner: Some(partner.clone()),
        target: id.into(),
        link,
        ..Participant::sample(id)
    }
}

fn oidc(id: &str, client: &str, native: bool) -> Participant {
    let link =
        Link::Oidc { client_id: client.into(), native, redirect_uri: String::new(), refreshes: 0 };
    Participant { link, ..Participant::sample(id) }
}

fn ids(participants: &[Arc<Participant>]) -> String {
    participants.iter().map(|participant| participant.id.as_str()).collect()
}

fn told(session: &Session, initiator: Option<&PartnerId>) -> Vec<String> {
    session.notices(initiator).iter().map(|notice| ids(&notice.participants)).collect()
}

#[test]
fn a_session_is_dead_from_the_instant_it_expires() {
    let session = session([]);
    assert!(session.is_live(session.expires_at - chrono::TimeDelta::nanoseconds(1)));
    assert!(!session.is_live(session.expires_at));
}

#[test]
fn the_first_and_the_latest_sign_ons_at_a_target_and_client_are_kept() {
    let elsewhere = Participant { target: "other".into(), ..Participant::sample("x") };
    let repeated = ["1", "2", "3", "4", "5"].map(Participant::sample);
    let session = session([elsewhere, oidc("y", "app", true)].into_iter().chain(repeated));
    assert_eq!(ids(&session.participants), "xy1345");
    assert_eq!(session.participant("2"), None);
    assert_eq!(session.participant("1"), Some(&Participant::sample("1").into()));
}

#[test]
fn handles_cover_the_person_every_upstream_and_operators_only() {
    let (operator, platform) = (PartnerId::Operator("o".into()), PartnerId::Platform("p".into()));
    let mut session =
        session([saml("1", &operator, "n"), saml("2", &operator, "n"), saml("3", &platform, "m")]);
    let guichet = PartnerId::Provider("G".into());
    let subject =
        UpstreamSubject::Oidc { sub: "sub".into(), sid: Some("sid".into()), id_token: "t".into() };
    session.earlier.push(Upstream { partner: guichet, subject });
    assert_eq!(
        session.handles(),
        [
            "person\nZ0\nelv-1",
            "sid\nprovider:G\nsid",
            "subject\noperator:o\nn",
            "subject\nprovider:G\nsub",
            "subject\nprovider:Z0\nname-s",
        ]
    );
}

#[test]
fn a_notice_covers_one_ticket_one_name_or_one_client() {
    let (a, b) = (PartnerId::Operator("a".into()), PartnerId::Operator("b".into()));
    let session = session([
        Participant::sample("1"),
        Participant::sample("2"),
        saml("3", &a, "n"),
        saml("4", &a, "m"),
        saml("5", &a, "n"),
        saml("6", &b, "n"),
        oidc("7", "web", false),
        oidc("8", "other", false),
        oidc("9", "web", false),
    ]);
    assert_eq!(told(&session, None), ["1", "2", "35", "4", "6", "79", "8"]);
    let ids: Vec<_> = session.notices(None).into_iter().map(|notice| notice.id).collect();
    assert_eq!(ids, ["s.1", "s.2", "s.3", "s.4", "s.6", "s.7", "s.8"]);
}

#[test]
fn the_initiator_native_apps_and_our_applications_are_not_told_but_the_revoked_are() {
    let operator = PartnerId::Operator("o".into());
    let session = session([
        saml("1", &operator, "n"),
        oidc("2", "app", true),
        Participant { partner: None, ..Participant::sample("3") },
        Participant { revoked: true, ..Participant::sample("4") },
    ]);
    assert_eq!(told(&session, Some(&operator)), ["4"]);
    assert_eq!(told(&session, None), ["1", "4"]);
}
