//! Which certificates of a list are a partner's own.

use super::*;
use crate::pki::testing::certificate;

#[test]
fn the_leaf_is_found_in_any_order_and_with_links_missing() {
    let all = [certificate(0, 1, false), certificate(1, 2, true), certificate(2, 2, true)];
    for order in ["0", "01", "10", "02", "20", "012", "021", "102", "120", "201", "210"] {
        let list = Vec::from_iter(order.bytes().map(|n| all[usize::from(n - b'0')].clone()));
        assert_eq!(chain::leaves(&list), all[..1], "{order}");
        assert_eq!(chain::leaf(&list).as_ref(), Some(&all[0]), "{order}");
    }
}

#[test]
fn a_signature_shows_an_authority_whatever_the_flags_say() {
    for flag in [false, true] {
        let list = [certificate(1, 1, flag), certificate(0, 1, flag)];
        assert_eq!(chain::leaves(&list), list[1..]);
    }
}

#[test]
fn self_signed_certificates_are_leaves_even_when_marked_as_authorities() {
    let list = [certificate(0, 0, true), certificate(0, 0, false), certificate(1, 1, true)];
    assert_eq!(chain::leaf(&list[..1]).as_ref(), Some(&list[0]));
    assert_eq!(chain::leaves(&list), list);
    // A rollover often keeps the name.
    let namesakes = [(); 2].map(|()| crafted(None, |_| {}).0);
    assert_eq!(chain::leaves(&namesakes), namesakes);
}
