//! Tests of the mail about metadata failures.

use std::{path::Path, process::Stdio};

use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use super::*;

const ACCESS: &str = "accès aux ressources et à l’IHM Affectation";
const IN_USE: &str = "La version du 01-09-2026 de vos métadonnées est utilisée par le GAR";
const UNTIL: &str = "Le cache sera utilisé jusqu’au 08-09-2026. Ensuite";

/// The one mail of a refresh that fails so many hours later.
async fn mail_after(world: &World, node: &Cache, hours: u32) -> Mail {
    world.clock.advance(HOUR * hours);
    world.refresh(node).await;
    let mut mail = world.take_mail();
    assert_eq!(mail.len(), 1);
    mail.remove(0)
}

#[tokio::test]
async fn an_ent_is_told_of_each_of_the_five_cases() {
    let world = World::new(MAIL, ENT).await;
    let node = world.started_node().await;
    world.site.serve("/ent", 404, "");
    let kept = |age| format!("{IN_USE} depuis {age}. {UNTIL} l’{ACCESS} sera désactivé.");
    let lost = |word| format!("L’{ACCESS} n’est actuellement {word} possible via le GAR.");
    for (hours, content) in [
        (48, kept("2 jours maximum")),
        (1, kept("plus de 2 jours")),
        (48, kept("plus de 4 jours")),
        (72, format!("{IN_USE} depuis plus de 7 jours. {}", lost("plus"))),
        (1, format!("Les métadonnées ne sont pas en cache. {}", lost("pas"))),
    ] {
        let mail = mail_after(&world, &node, hours).await;
        assert_eq!(mail.subject, "[GAR][Z0] Problème de mise en cache des métadonnées SAML");
        assert_eq!(mail.to, "ent@ent.example, support@sso.example, gt@sso.example");
        let expected = format!(
            "Bonjour,\n\nLe GAR n’a pas pu récupérer vos métadonnées pour l’{ACCESS} à l’adresse : \
             {}/ent\n\nL’erreur rencontrée est la suivante : Réponse du serveur : Erreur 404\n\n\
             {content}\n\nPortique\n",
            world.site.origin
        );
        assert_eq!(mail.body, expected);
    }
}

#[tokio::test]
async fn a_platform_is_told_of_each_of_the_three_cases() {
    let world = World::new(MAIL, PLATFORM).await;
    let node = world.started_node().await;
    world.site.serve("/nord", 200, ent_metadata(0));
    let kept = format!("{IN_USE}. {UNTIL} l’accès à vos ressources sera désactivé.");
    let lost = |word| format!("Vos ressources ne sont actuellement {word} accessibles via le GAR.");
    for (hours, date, cc, conclusion) in [
        (96, "05-09-2026", "", kept.clone()),
        (1, "05-09-2026", "gt@sso.example", kept),
        (71, "08-09-2026", "gt@sso.example", lost("plus")),
        (1, "08-09-2026", "gt@sso.example", lost("pas")),
    ] {
        let mail = mail_after(&world, &node, hours).await;
        assert_eq!(mail.subject, "[GAR][nord] Problème de mise en cache des métadonnées");
        assert_eq!((&*mail.to, &*mail.cc), ("dtr@nord.example", cc));
        assert!(
            mail.body.starts_with(&format!("Date : {date}\nModule expéditeur : Mise en cache"))
        );
        assert!(mail.body.contains("suivante : Contrôle de validité du champ entityID"));
        assert!(mail.body.ends_with(&format!("{conclusion}\n\nPortique\n")), "{}", mail.body);
    }
}

#[tokio::test]
async fn mail_with_no_recipient_is_kept_and_a_restart_does_not_repeat_it() {
    let world = World::new("", GUICHET).await;
    world.site.serve(WELL_KNOWN, 200, "{}");
    for _ in 0..2 {
        world.tick(&world.started_node().await).await;
    }
    let [mail] = &world.take_mail()[..] else { panic!("expected one mail") };
    assert_eq!(mail.subject, "[GAR][educ] Problème de mise en cache des métadonnées OIDC");
    assert!(mail.to.is_empty() && mail.body.contains("Contrôle de validité du champ issuer"));
}

#[tokio::test]
#[ignore = "needs python3-aiosmtpd"]
async fn mail_reaches_a_real_server_over_tls_and_never_without() {
    let certs = tempfile::tempdir().unwrap();
    crate::pki::testing::keys(certs.path(), &Clock::System.now().to_rfc3339());
    let authority = format!("authority = '{}/authority.crt'", certs.path().display());
    for (mode, scheme, authority, password, is_sent) in [
        ("starttls", "smtp", &*authority, "sesame", true),
        ("implicit", "smtps", &authority, "sesame", true),
        ("starttls", "smtp", "", "sesame", false),
        ("starttls", "smtp", &authority, "wrong", false),
        ("clear", "smtp", &authority, "sesame", false),
    ] {
        let (mut server, mut lines, port) = smtp_server(certs.path(), mode).await;
        let settings = format!(
            "{MAIL}server = '{scheme}://127.0.0.1:{port}'\nuser = 'portique'\n\
             password_secret = '{password}'\n{authority}"
        );
        let world = World::new(&settings, PLATFORM).await;
        world.site.serve("/nord", 404, "");
        world.refresh(&world.node()).await;
        server.kill().await.unwrap();

        let expected = "dtr@nord.example gt@sso.example|\
            [GAR][nord] Problème de mise en cache des métadonnées|\
            Vos ressources ne sont actuellement pas accessibles via le GAR.";
        let received = lines.next_line().await.unwrap();
        assert_eq!(received.as_deref(), is_sent.then_some(expected), "{settings}");
        assert_eq!(world.take_mail().is_empty(), is_sent, "unsent mail is kept");
    }
}

#[tokio::test]
#[ignore = "needs python3-aiosmtpd"]
async fn a_refused_recipient_does_not_keep_the_mail_from_the_others() {
    let certs = tempfile::tempdir().unwrap();
    crate::pki::testing::keys(certs.path(), &Clock::System.now().to_rfc3339());
    let (mut server, mut lines, port) = smtp_server(certs.path(), "starttls").await;
    let settings = format!(
        "{MAIL}server = 'smtp://127.0.0.1:{port}'\nuser = 'portique'\npassword_secret = 'sesame'\n\
         authority = '{}/authority.crt'",
        certs.path().display()
    );
    let world =
        World::new(&settings, &PLATFORM.replace("['dtr", "['parti@nord.example', 'dtr")).await;
    world.site.serve("/nord", 404, "");
    world.refresh(&world.node()).await;
    server.kill().await.unwrap();

    let mut recipients = Vec::new();
    while let Some(line) = lines.next_line().await.unwrap() {
        recipients.push(line.split_once('|').unwrap().0.to_owned());
    }
    assert_eq!(recipients, ["dtr@nord.example", "gt@sso.example"]);
    assert_eq!(world.take_mail().len(), 1, "it is kept for the one who did not get it");
}

/// Starts a server that takes mail only after an EHLO with the appliance's host. Gives its output
/// and its port.
async fn smtp_server(certs: &Path, mode: &str) -> (Child, Lines<BufReader<ChildStdout>>, String) {
    let mut server = Command::new("/usr/bin/python3")
        .args(["-c", include_str!("smtp_server.py"), mode])
        .current_dir(certs)
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    let port = lines.next_line().await.unwrap().expect("aiosmtpd did not start");
    (server, lines, port)
}

#[tokio::test]
async fn no_mail_of_a_member_speaks_of_schools() {
    let settings = format!("profile = 'member'\nname = 'Caisse du Nord'\n{MAIL}");
    let terms = "entity_id = 'urn:nord'\nmetadata = '@/x'\ncontacts = ['dsi@nord.example']";
    let provider = "[[identity_provider]]\nid = 'comptes'\nkind = 'organism'\nprotocol = 'saml'";
    let operator = "[[operator]]\nroles = ['authentication']";
    for partner in [provider, operator] {
        let world = World::new(&settings, &format!("{partner}\n{terms}")).await;
        world.site.serve("/x", 200, ent_metadata(0).replace("urn:ent", "urn:nord"));
        let node = world.started_node().await;
        world.site.serve("/x", 404, "");
        let mut bodies = Vec::new();
        for hours in [48, 1, 48, 72, 1] {
            world.clock.advance(HOUR * hours);
            world.refresh(&node).await;
            for Mail { subject, body, .. } in world.take_mail() {
                assert!(subject.starts_with("[Caisse du Nord]"), "{subject}");
                assert_eq!(crate::testing::school_words(&format!("{subject} {body}")), "");
                bodies.push(body);
            }
        }
        for text in ["reste utilisée", "sont suspendus"] {
            assert!(bodies.iter().any(|body| body.contains(text)), "{text}: {bodies:?}");
        }
    }
}
