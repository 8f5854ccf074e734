use super::*;
use crate::model::{NameId, UpstreamSubject};

fn session(participants: impl IntoIterator<Item = Participant>) -> Session {
    let mut session = Session::sample("s", "elv-1", Time::UNIX_EPOCH);
    for participant in participants {
        session.add_participant(participant.into());
    }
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
fn past_the_cap_the_oldest_sign_on_is_revoked_and_kept_until_its_notice_is_answered() {
    let elsewhere = Participant { target: "other".into(), ..Participant::sample("x") };
    let numbered = (0..SIGN_ONS_PER_TARGET).map(|n| Participant::sample(&n.to_string()));
    let mut session = session([elsewhere, oidc("y", "app", true)].into_iter().chain(numbered));
    assert!(session.participants.iter().all(|participant| !participant.revoked));

    for (oldest, confirmed, unconfirmed) in [("0", true, 0), ("1", false, 1)] {
        let evicted = session.add_participant(Participant::sample("new").into()).unwrap();
        assert!(evicted.id == oldest && session.participant(oldest).unwrap().revoked);
        let notice = session.notice(evicted.partner.as_ref().unwrap(), &evicted);
        assert!(session.record_notice(&notice, confirmed));
        assert_eq!((session.participant(oldest), session.unconfirmed.len()), (None, unconfirmed));
    }
}

#[test]
fn a_partner_that_never_answers_cannot_grow_a_session_and_is_not_forgotten() {
    let tickets = session((0..200).map(|n| Participant::sample(&n.to_string())));
    assert!(tickets.participants.len() <= 2 * SIGN_ONS_PER_TARGET);
    assert_eq!(tickets.unconfirmed[0].target, "atlas");

    let codes = session((0..200).map(|n| oidc(&n.to_string(), "web", false)));
    assert_eq!((codes.participants.len(), codes.unconfirmed.len()), (SIGN_ONS_PER_TARGET, 0));
}

#[test]
fn handles_cover_the_person_every_upstream_and_operators_only() {
    let (operator, platform) = (PartnerId::Operator("o".into()), PartnerId::Platform("p".into()));
    let mut session =
        session([saml("1", &operator, "n"), saml("2", &operator, "n"), saml("3", &platform, "m")]);
    let guichet = PartnerId::Provider("G".into());
    let subject = UpstreamSubject::Plain {
        id: "sub".into(),
        session: Some("sid".into()),
        logout_hint: "t".into(),
    };
    session.earlier.push(Upstream { partner: guichet, subject });
    assert_eq!(
        session.handles(),
        [
            "person\nZ0\nelv-1",
            "sid\noperator:o\n1",
            "sid\noperator:o\n2",
            "sid\nprovider:G\nsid",
            "sid\nprovider:Z0\nindex",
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
