//! Base64 as partners write it.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};

const ENGINE: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Decodes base64, and tolerates line breaks, spaces and missing padding.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    let compact = || Vec::from_iter(text.bytes().filter(|byte| !byte.is_ascii_whitespace()));
    ENGINE.decode(text).or_else(|_| ENGINE.decode(compact())).ok()
}

/// Encodes as padded base64 on one line.
pub fn encode(bytes: &[u8]) -> String {
    ENGINE.encode(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_line_breaks_spaces_and_missing_padding() {
        assert_eq!(encode(b"\xfb\xffab"), "+/9hYg==");
        for text in ["+/9hYg==", "+/9hYg", " +/9h\r\n\tYg =\n= "] {
            assert_eq!(decode(text).unwrap(), b"\xfb\xffab", "{text:?}");
        }
    }

    #[test]
    fn refuses_what_is_not_base64() {
        for text in ["a", "YQ==YQ==", "Y!==", "é"] {
            assert_eq!(decode(text), None, "{text:?}");
        }
    }
}
