//! Tests of parsing and escaping XML.

use proptest::{prelude::*, test_runner::RngSeed};

use super::{
    gate::{MAX_ATTRIBUTES, MAX_DEPTH, MAX_NAMESPACE_BYTES},
    *,
};

fn refusal(xml: impl AsRef<[u8]>) -> Option<Error> {
    parse(xml.as_ref()).err()
}

/// `at(limit)` passes and `at(limit + 1)` does not.
#[track_caller]
fn assert_limit(limit: usize, error: Error, at: impl Fn(usize) -> String) {
    assert_eq!(refusal(at(limit)), None);
    assert_eq!(refusal(at(limit + 1)), Some(error));
}

fn element_with(count: usize, name: &str) -> String {
    format!("<a{}/>", (0..count).map(|n| format!(" {name}{n}='urn:>'")).collect::<String>())
}

#[test]
fn every_usual_encoding_gives_the_same_text() {
    let declared = |name: &str| format!("<?xml version='1.0' encoding='{name}'?>\r\n<a>Zoé</a>");
    let utf16 =
        |text: String, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let files: [Vec<u8>; 8] = [
        "<a>Zoé</a>".into(),
        format!("\u{feff}{}", declared("UTF-8")).into(),
        format!("\n  {}", declared("utf-8")).into(),
        declared("UTF-16").into(),
        encoding_rs::WINDOWS_1252.encode(&declared("ISO-8859-1")).0.into(),
        utf16(format!("\u{feff}{}", declared("UTF-16")), u16::to_le_bytes),
        utf16(format!("\u{feff}{}", declared("UTF-16")), u16::to_be_bytes),
        utf16(declared("UTF-16"), u16::to_le_bytes),
    ];
    for file in files {
        assert_eq!(parse(&file).unwrap().root().text(), "Zoé");
    }
}

#[test]
fn bad_encodings_and_bad_markup_are_named() {
    assert_eq!(refusal(b"<a>\xe9</a>"), Some(Error::Encoding("UTF-8")));
    assert_eq!(refusal("<?xml version='1.0' encoding='x'?><a/>"), Some(Error::UnknownEncoding));
    for xml in ["", "text", "<a>", "<a/><b/>", "<a b='1' b='2'/>", "<p:a/>", "<a>&x;</a>", "<a b='"]
    {
        assert!(matches!(refusal(xml), Some(Error::Malformed(_))), "{xml}");
    }
}

#[test]
fn a_dtd_is_refused_but_not_the_word() {
    assert_eq!(refusal("<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>"), Some(Error::Dtd));
    assert_eq!(refusal("<!-- x --><!DOCTYPE a><a/>"), Some(Error::Dtd));
    assert_eq!(refusal("<a><!-- <!DOCTYPE a> --><![CDATA[<!DOCTYPE a>]]></a>"), None);
}

#[test]
fn size_nodes_and_depth_are_bounded() {
    let Limits { bytes, nodes } = Limits::MESSAGE;
    assert_limit(bytes, Error::TooLarge(bytes), |n| format!("<a>{}</a>", "x".repeat(n - 7)));
    assert_limit(nodes, Error::TooManyNodes(nodes), |n| format!("<a>{}</a>", "<b/>".repeat(n - 1)));
    assert_limit(MAX_DEPTH, Error::TooDeep, |n| "<a b='/'>".repeat(n) + &"</a>".repeat(n));
    assert_limit(MAX_NAMESPACE_BYTES, Error::NamespaceTooLong, |n| {
        format!("<a xmlns = '{}'/>", "u".repeat(n))
    });
}

/// RUSTSEC-2026-0194 and RUSTSEC-2026-0195, in the quick-xml behind samael.
#[test]
fn attributes_and_namespaces_of_one_element_are_bounded() {
    assert_limit(MAX_ATTRIBUTES, Error::TooManyAttributes, |n| element_with(n, "b"));
    assert_limit(MAX_NAMESPACES, Error::TooManyNamespaces, |n| element_with(n, "xmlns:p"));
    // A quote in a comment must not hide the tag that follows.
    let hidden = format!("<r><!-- <a b=' -->{}</r>", element_with(MAX_ATTRIBUTES + 1, "b"));
    assert_eq!(refusal(hidden), Some(Error::TooManyAttributes));
}

#[test]
fn text_is_whole_across_comments_and_sections() {
    let document = parse(b"<a> ad<!-- cut -->min<![CDATA[@]]>x<?pi?>&#46;org </a>").unwrap();
    assert_eq!(document.root().text(), "admin@x.org");
}

#[test]
fn a_prefixed_attribute_does_not_stand_for_the_plain_one() {
    let document = parse(br#"<a xmlns:p="urn:p" p:ID="other" ID=" mine " Blank=" "/>"#).unwrap();
    assert_eq!(document.root().attributes().collect::<Vec<_>>(), [("ID", "mine")]);
}

#[test]
fn a_standalone_element_keeps_the_namespaces_it_inherits() {
    let xml = "<a xmlns='urn:d' xmlns:p='urn:old' xmlns:q='urn:q'>é\r\n<p:b xmlns:p='urn:p'><c/></p:b></a>";
    let document = parse(xml.as_bytes()).unwrap();
    assert_eq!(
        document.root().child("urn:p", "b").unwrap().standalone(),
        r#"<p:b xmlns="urn:d" xmlns:q="urn:q" xmlns:p='urn:p'><c/></p:b>"#
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn escaped_text_comes_back_but_for_forbidden_characters(
        text in r"[\x00-\x7f\u{85}é\u{fffe}\u{ffff}\u{1f600}]{0,40}",
    ) {
        let xml = format!("<a b='[{0}]' c=\"[{0}]\">[{0}]</a>", escape(&text));
        let forbidden = |c| c < ' ' && !"\t\n\r".contains(c) || matches!(c, '\u{fffe}' | '\u{ffff}');
        let expected = format!("[{}]", text.replace(forbidden, "\u{fffd}"));
        let document = parse(xml.as_bytes()).unwrap();
        prop_assert_eq!(&document.root().text(), &expected);
        prop_assert_eq!(document.root().attribute("b"), Some(&*expected));
        prop_assert_eq!(document.root().attribute("c"), Some(&*expected));
    }

    /// The pass that measures and the parser must agree on where tags are.
    #[test]
    fn no_markup_gets_a_crowded_element_past_the_gate(
        pieces in prop::collection::vec(prop::sample::select(vec![
            "<!--", "-->", "<!-->", "<![CDATA[", "]]>", "<?p ", "?>", "<?>", "'", "\"", ">", "é",
            "<b c='>'/>", "<b c=\"'\"/>", "CROWDED", "CROWDED",
        ]), 0..7),
    ) {
        let content = pieces.concat().replace("CROWDED", &element_with(MAX_ATTRIBUTES + 1, "b"));
        let xml = format!("<r>{content}</r>");
        let is_crowded = |tree: uppsala::Document<'_>| !tree.get_elements_by_tag_name("a").is_empty();
        prop_assert_eq!(refusal(&xml).is_none(), uppsala::parse(&xml).map(is_crowded).is_ok_and(|c| !c));
    }
}

#[test]
fn a_forbidden_character_is_refused_wherever_it_stands() {
    for character in ["\0", "\x1b", "\u{ffff}", "&#0;", "&#xffff;"] {
        for xml in [format!("<a xmlns='é{character}&#13;'/>"), format!("<a>é{character}</a>")] {
            assert!(matches!(refusal(&xml), Some(Error::Malformed(_))), "{xml:?}");
        }
    }
}

#[test]
fn the_quick_look_misses_no_character_that_is_replaced() {
    for character in ('\0'..=char::MAX).filter(|character| replacement(*character).is_some()) {
        assert_eq!(
            escape(&format!("é{character}")),
            format!("é{}", replacement(character).unwrap())
        );
    }
}
