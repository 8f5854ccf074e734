//! Single changes of assignments, as the administrator makes them.

use futures_util::future::join_all;

use super::harness::*;
use crate::{admin::assignments::Scope, trace::Kind};

fn ids(people: &[Person]) -> Vec<String> {
    people.iter().map(|person| person.id.to_owned()).collect()
}

async fn opens_atlas(world: &World, person: Person) -> bool {
    world.enter(&Browser::new(), person, "atlas").await.place() == world.cas.service("atlas")
}

/// The sample's atlas has two licences, which Zoé and Hélène hold.
#[tokio::test]
async fn a_licence_moves_from_one_pupil_to_another_and_is_never_exceeded() {
    let world = World::start().await;
    let (ctx, atlas) =
        (world.broker().background_context(), Scope::new("atlas".into(), "9990001a"));
    assert_eq!(atlas.take_back(&ctx, &ids(&[ZOE])).await.unwrap(), 1);
    let refusal = atlas.assign(&ctx, &ids(&[MAEL, INES])).await.unwrap_err();
    assert!(refusal.to_string().ends_with("missing: 1"), "{refusal}");
    assert_eq!(atlas.holders(&ctx).await.unwrap(), [HELENE.key()]);

    let rivals = [ids(&[MAEL]), ids(&[INES])];
    let raced = join_all(rivals.iter().map(|people| atlas.assign(&ctx, people))).await;
    assert_eq!(raced.iter().filter(|assigned| assigned.is_ok()).count(), 1);
    assert_eq!(opens_atlas(&world, MAEL).await, raced[0].is_ok());
    assert!(!opens_atlas(&world, ZOE).await);
    assert_eq!(atlas.assign(&ctx, &ids(&[HELENE])).await.unwrap(), 0);

    let details =
        Vec::from_iter(world.trace(&[Kind::Subscription]).into_iter().flat_map(|it| it.detail));
    let expected = ["took back", "assigned"].map(|verb| {
        format!("the administrator {verb}, in school 9990001A, 1 of the licences of the subscription atlas")
    });
    assert_eq!(details, expected);
}

#[tokio::test]
async fn each_check_alone_refuses_an_assignment() {
    let world = World::with(|setup| {
        setup.subscriptions += "profs,ark:/99999/atlas,9990001A|0000000X,2020-09-01,2099-08-15,INDIV,transferable,9,ENSEIGNANT\n";
        setup
    })
    .await;
    let ctx = world.broker().background_context();
    for (subscription, school, person, cause) in [
        ("none", ZOE.uai, HELENE, "no subscription has the id"),
        ("profs", LYCEE, HELENE, "does not cover school"),
        ("profs", "0000000X", HELENE, "is in no export"),
        ("maths", ZOE.uai, HELENE, "is ETABL"),
        ("profs", ZOE.uai, LEO, "is not in school"),
        ("profs", ZOE.uai, MAEL, "none of the subscription's publics"),
    ] {
        let refusal = Scope::new(subscription.into(), school).assign(&ctx, &ids(&[person])).await;
        assert!(refusal.unwrap_err().to_string().contains(cause), "{cause}");
    }
    let atlas = Scope::new("atlas".into(), ZOE.uai);
    assert!(atlas.take_back(&ctx, &ids(&[ZOE, MAEL])).await.is_err());
    assert_eq!(atlas.holders(&ctx).await.unwrap().len(), 2);
}
