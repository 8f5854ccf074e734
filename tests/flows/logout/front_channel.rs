//! Front-channel logout: the browser goes to each member, then to the final page.

use super::*;
use crate::{protocol::saml::Assertion, trace::Status};

/// A pupil signed on to a member for each of these conventions, named `m0`, `m1` and so on.
async fn signed_on(
    settings: &str,
    terms: &[&str],
) -> (World, Browser, Vec<Member>, Vec<Assertion>) {
    let (mut setup, mut members, mut vis) = (Setup::new().await, Vec::new(), Vec::new());
    for (n, terms) in terms.iter().enumerate() {
        let member = Member::join(&mut setup, &format!("m{n}"), terms).await;
        members.push(if terms.contains("saml2") { member.offering_soap() } else { member });
    }
    setup.settings(settings);
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    for member in &members {
        vis.push(member.sign_on(&browser).await);
    }
    (world, browser, members, vis)
}

#[tokio::test]
async fn a_member_is_asked_once_by_signed_redirect_for_all_its_vis() {
    let (world, browser, members, vis) =
        signed_on("", &["allow_sha1 = true\nsign_sha1 = true"]).await;
    let (member, again) = (&members[0], members[0].sign_on(&browser).await);
    let before = browser.copy();
    let asked = browser.get(&world.at("/logout")).await;
    assert!(!is_signed_in(&world, &before).await);
    let request = signed(&asked, &world.certificate);
    assert!(asked.need("SigAlg").ends_with("rsa-sha1") && asked.need("RelayState").len() <= 80);
    assert_eq!(saml::attribute(&request, "Destination"), asked.place());
    assert_eq!(saml::attribute(&request, "NameQualifier"), world.at("/idp/metadata"));
    assert_eq!(saml::attribute(&request, "SPNameQualifier"), member.entity_id);
    for part in [TRANSIENT, &again.name_id.value, &vis[0].id, &again.id] {
        assert!(request.contains(part), "{part}");
    }
    let confirmation = member.confirm(&asked);
    assert_eq!(logout_results(&browser.get(&confirmation).await), ["m0", ""]);
    assert_eq!(browser.get(&confirmation).await.error(), "invalid_message");
}

#[tokio::test]
async fn a_long_chain_stays_within_a_browsers_redirects() {
    let (world, browser, members, _) = signed_on("", &[""; 12]).await;
    let (mut page, mut redirects) = (browser.get(&world.at("/logout")).await, 0);
    while !page.body.contains("id=\"confirmed\"") {
        // A real member redirects too, where ours stops to let the test answer.
        redirects += page.trail.len();
        assert!(redirects < 16);
        let next = match members.iter().find(|member| page.place() == member.stub.url("/slo")) {
            Some(member) => member.confirm(&page),
            None => {
                redirects = 0;
                page.link("id=\"next\"")
            }
        };
        page = browser.get(&next).await;
    }
    assert_eq!(logout_results(&page)[0].split(' ').count(), 12);
    assert!(members.iter().all(|member| member.told() == (1, 0)));
}

#[tokio::test]
async fn in_parallel_a_silent_member_strands_nobody() {
    let (world, browser, members, _) = signed_on("logout.members = 'parallel'", &[""; 3]).await;
    let page = browser.get(&world.at("/logout")).await;
    let frames = page.body.split("<template>").skip(1).map(|frame| between(frame, " src=\"", "\""));
    let frames =
        Vec::from_iter(frames.map(|src| quick_xml::escape::unescape(src.unwrap()).unwrap()));
    assert_eq!(frames.len(), 3);
    for n in [2, 0] {
        // A frame may be given no cookie.
        let frame = Browser::new();
        let done = frame.get(&members[n].confirm(&frame.get(&frames[n]).await)).await;
        assert_eq!(done.status, 200);
    }
    assert_eq!(logout_results(&browser.get(&page.link("id=\"next\"")).await), ["m0 m2", "m1"]);
    assert_eq!(settled(&world, 3).await.len(), 3);
}

#[tokio::test]
async fn a_faulty_logout_response_confirms_nothing_and_the_logout_goes_on() {
    let (world, _, members, _) = signed_on("", &["", ""]).await;
    let (member, now) = (&members[0], world.clock.now());
    let begin = async || {
        let browser = world.signed_in(ZOE).await;
        for member in &members {
            member.sign_on(&browser).await;
        }
        let asked = browser.get(&world.at("/logout")).await;
        (browser, asked)
    };
    let (browser, asked) = begin().await;
    let earlier = member.logout_response(&asked);
    let page = follow_front_channel(
        &browser,
        browser.get(&member.reply(&asked, &earlier)).await,
        &[&members[1]],
    )
    .await;
    assert_eq!(logout_results(&page), ["m0 m1", ""]);

    let partial = "Success\"><samlp:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:PartialLogout\"/></samlp:StatusCode>";
    let faulty_urls = |asked: &Page| {
        let (good, state) = (|| member.logout_response(asked), asked.param("RelayState"));
        let mut faults = header_faults(now, good);
        faults.extend([
            (set(&good(), "InResponseTo", "_autre"), "InResponseTo"),
            (set(&good(), "ID", &saml::attribute(&earlier, "ID")), "replayed"),
            (edit(&good(), &member.entity_id, &members[1].entity_id), "the issuer is"),
            (edit(&good(), "status:Success", "status:Responder"), "Responder"),
            (edit(&good(), "Success\"/>", partial), "PartialLogout"),
        ]);
        let mut urls =
            Vec::from_iter(faults.iter().map(|(xml, cause)| (member.reply(asked, xml), *cause)));
        for (key, cause) in
            [(None, "signature is required"), (Some(&*world.ent.key), "does not match")]
        {
            urls.push((saml::redirect(&world.at(SLO), &good(), state.as_deref(), key), cause));
        }
        urls
    };
    for n in 0..faulty_urls(&asked).len() {
        let (browser, asked) = begin().await;
        let (url, cause) = faulty_urls(&asked).swap_remove(n);
        let page = follow_front_channel(&browser, browser.get(&url).await, &[&members[1]]).await;
        assert_eq!(logout_results(&page), ["m1", "m0"], "{cause}");
        assert_refused_for(&world, cause);
    }
}

#[tokio::test]
async fn the_initiator_learns_of_a_partial_logout_in_its_own_dialect() {
    for (terms, behaviour, status) in [
        ("", Behaviour::Normal, "Success"),
        ("", Behaviour::Fail, "Responder/PartialLogout"),
        ("dialect = 'saml2'", Behaviour::Fail, "Success/PartialLogout"),
    ] {
        let (world, browser, members, vis) = signed_on("", &[terms, ""]).await;
        world.cas.sign_on(&browser, "maths").await;
        world.cas.stub.set_behaviour(behaviour);
        let page = browser.get(&members[0].send(SLO, &members[0].logout_request(&vis[0]))).await;
        let page = follow_front_channel(&browser, page, &[&members[1]]).await;
        assert_eq!(page.place(), members[0].stub.url("/slo"));
        assert_eq!(answer_status(&world, &page), status);
        assert_eq!((members[0].told(), members[1].told()), ((0, 0), (1, 0)));
    }
}

#[tokio::test]
async fn a_member_may_prefer_soap_even_with_a_browser_at_hand() {
    let (world, browser, members, _) =
        signed_on("", &["dialect = 'saml2'\nlogout_by_soap = true"]).await;
    assert_eq!(logout_results(&browser.get(&world.at("/logout")).await), ["m0", ""]);
    assert_eq!(members[0].told(), (0, 1));
}

#[tokio::test]
async fn a_stranded_browser_resumes_its_logout() {
    let (world, browser, members, _) = signed_on("", &["", ""]).await;
    assert_eq!(browser.get(&world.at("/logout")).await.place(), members[0].stub.url("/slo"));
    let page =
        follow_front_channel(&browser, browser.get(&world.at("/logout")).await, &[&members[1]])
            .await;
    assert_eq!(logout_results(&page), ["m1", "m0"]);
    assert_eq!((members[0].told(), members[1].told()), ((1, 0), (1, 0)));
}

#[tokio::test]
async fn an_abandoned_logout_is_finished_by_soap_or_traced_as_not_reached() {
    let (world, browser, members, _) = signed_on("", &["", "dialect = 'saml2'"]).await;
    browser.get(&world.at("/logout")).await;
    world.wait(2 * MINUTE + SECOND);
    for notice in settled(&world, 2).await {
        let reached = notice.partner.unwrap().ends_with("m1");
        assert_eq!(notice.status == Status::Success, reached);
        assert!(reached || notice.detail.unwrap().starts_with("not reached"));
    }
    assert_eq!((members[0].told(), members[1].told()), ((1, 0), (0, 1)));
}

#[tokio::test]
async fn the_last_page_says_who_confirmed_and_when_to_close_the_browser() {
    let world =
        World::with(|it| it.settings("logout.return_urls = ['https://ecole.example/']")).await;
    for (behaviour, listed) in [
        (Behaviour::Normal, ["anglais histoire maths", ""]),
        (Behaviour::Fail, ["anglais maths", "histoire"]),
    ] {
        let browser = world.signed_in(ZOE).await;
        world.cas.sign_on(&browser, "maths").await;
        world.saml.sign_on(&browser, "histoire").await;
        world.oidc.sign_on(&browser, "anglais").await;
        world.saml.stub.set_behaviour(behaviour);
        // A return address must not hide a failure.
        let query =
            if behaviour == Behaviour::Fail { "?return=https://ecole.example/" } else { "" };
        let page = browser.get(&world.at(&format!("/logout{query}"))).await;
        assert_eq!(logout_results(&page), listed);
        assert_eq!(page.body.contains("notice warning"), behaviour == Behaviour::Fail);
        assert_eq!(page.body.contains("https://ecole.example/"), behaviour == Behaviour::Fail);
        assert!(page.body.contains("ENT Z0"));
    }
}

#[tokio::test]
async fn a_logout_returns_to_registered_addresses_alone() {
    let (world, _, members, _) =
        signed_on("logout.return_urls = ['https://ecole.example/fin']", &[""]).await;
    for (back, is_registered) in [
        ("https://ecole.example/fin", true),
        (&*members[0].service, true),
        (&*world.cas.service("maths"), true),
        (ELSEWHERE, false),
        ("https://ecole.example/fin/autre", false),
        ("https://ecole.example/fin?suite=ailleurs", false),
        ("https://ecole.example@ailleurs.example/fin", false),
    ] {
        for (path, name) in [("/logout", "return"), ("/cas/logout", "service")] {
            let browser = world.signed_in(MAEL).await;
            let page =
                browser.copy().fetch(&with_params(&world.at(path), &[(name, back)]), &[]).await;
            assert_eq!(page.header("location"), is_registered.then_some(back));
            assert!(!page.body.contains("id=\"next\"") && !is_signed_in(&world, &browser).await);
        }
    }
}
