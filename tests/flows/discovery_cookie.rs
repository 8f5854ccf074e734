//! Properties of `_saml_idp`, which every member of the sphere reads and writes.

use proptest::{prelude::*, test_runner::RngSeed};

use crate::protocol::{
    base64,
    discovery::{CommonCookie, WritePolicy},
};

fn operators(cookie: &CommonCookie) -> Vec<String> {
    cookie.latest_first().map(Into::into).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn changes_made_through_the_cookies_text_are_those_of_a_list(
        ids in prop::collection::vec("\\PC{1,30}", 4),
        changes in prop::collection::vec((0..5, 0..4_usize), 0..12),
    ) {
        let (mut text, mut latest_first) = (String::new(), Vec::<String>::new());
        for (choice, which) in changes {
            let (id, mut cookie) = (&ids[which], CommonCookie::parse(&text));
            let (policy, kept) = match choice {
                0 => (WritePolicy::Set, vec![id.clone()]),
                1 => (WritePolicy::Remove, Vec::new()),
                _ => (WritePolicy::Append, vec![id.clone()]),
            };
            let others = latest_first.into_iter().filter(|it| it != id && policy != WritePolicy::Set);
            latest_first = kept.into_iter().chain(others).collect();
            cookie.apply(policy, id);
            text = cookie.value();
            prop_assert_eq!(&operators(&CommonCookie::parse(&text)), &latest_first);
        }
    }

    #[test]
    fn a_form_encoders_cookie_reads_the_same(ids in prop::collection::vec("\\PC{1,30}", 0..5)) {
        let plain = Vec::from_iter(ids.iter().rev().map(|id| base64::encode(id.as_bytes()))).join(" ");
        let text = String::from_iter(url::form_urlencoded::byte_serialize(plain.as_bytes()));
        prop_assert_eq!(operators(&CommonCookie::parse(&text)), ids);
    }

    #[test]
    fn whatever_was_there_we_write_a_cookie_that_fits_and_names_us_last(
        found in "([A-Za-z0-9+/=%\" ;é]{0,12}|%20|dXJuOmE%3D%20){0,40}",
        copies in 1..30_usize,
    ) {
        let mut cookie = CommonCookie::parse(&found.repeat(copies));
        cookie.apply(WritePolicy::Append, "urn:portique");
        let text = cookie.value();
        prop_assert!(text.len() < 4000 && !text.contains([' ', ';', '"', ',', '\\']) && text.is_ascii());
        prop_assert_eq!(&operators(&CommonCookie::parse(&text))[0], "urn:portique");
    }
}
