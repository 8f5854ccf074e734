//! A resource in several families (GAR §4.4.6.4, §5.2.2).

use super::harness::*;

/// The policy of a resource of these families, which calls `histoire`.
fn member_of(heads: &[&str]) -> String {
    let heads = Vec::from_iter(heads.iter().map(|head| ark(head)));
    format!(
        "attributes = ['IDC', 'LRA', 'UAI']\nfamily = {heads:?}\ncalls = ['{}']",
        ark("histoire")
    )
}

#[tokio::test]
async fn idc_repeats_for_each_family_whose_head_the_person_may_open() {
    // Maël has no assignment to `atlas`, and the licence of `dico` has ended.
    let member = member_of(&["atlas", "dico", "maths"]);
    let world = World::with(|it| {
        it.resource("cartes", "cas").amend("cartes", &member).amend("histoire", &member)
    })
    .await;
    for (person, heads) in [(ZOE, &["atlas", "maths"][..]), (MAEL, &["maths"][..])] {
        let (browser, mut expected) = (world.signed_in(person).await, Vec::new());
        for head in heads {
            let at_head = world.cas.sign_on(&browser, head).await;
            expected.push(format!("{}_{}", ark(head), at_head.one("IDO")));
        }
        let by_cas = world.cas.sign_on(&browser, "cartes").await;
        assert_eq!(by_cas.attributes["IDC"], expected);
        assert_eq!(by_cas.one("LRA"), world.saml.stub.url("/histoire"));
        assert_eq!(world.saml.sign_on(&browser, "histoire").await.attributes["IDC"], expected);
    }
}

#[tokio::test]
async fn the_head_of_one_family_may_belong_to_another() {
    let world = World::with(|it| it.amend("maths", &member_of(&["atlas", "maths"]))).await;
    let signed_on = world.cas.sign_on(&world.signed_in(ZOE).await, "maths").await;
    let heads = signed_on.attributes["IDC"].iter().map(|idc| idc.rsplit_once('_').unwrap().0);
    assert_eq!(Vec::from_iter(heads), [ark("atlas"), ark("maths")]);
}

#[tokio::test]
async fn a_called_resource_opens_in_the_school_of_the_head_that_was_entered_last() {
    let member = member_of(&["maths", "histoire"]);
    let world = World::with(|it| it.resource("cartes", "cas").amend("cartes", &member)).await;
    let browser = world.signed_in(HELENE).await;
    world.enter(&browser, Person { uai: LYCEE, ..HELENE }, "histoire").await;
    world.enter(&browser, HELENE, "anglais").await;
    assert_eq!(world.cas.sign_on(&browser, "cartes").await.one("UAI"), LYCEE);
}
