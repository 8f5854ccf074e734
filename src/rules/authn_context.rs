//! Compares the authentication context class of a sign-in with what a partner requested.

use crate::model::{Comparison, RequestedAuthnContext, UNSPECIFIED_CLASS};

const SAML_CLASSES: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:";
/// Stock software asks for these by default, and means no more than "signed in".
const BASIC: [&str; 3] = ["unspecified", "Password", "PasswordProtectedTransport"];
/// These are stronger than a password. No standard ranks them among themselves.
const STRONG: [&str; 8] = [
    "X509",
    "TLSClient",
    "Smartcard",
    "SmartcardPKI",
    "SoftwarePKI",
    "TimeSyncToken",
    "MobileTwoFactorContract",
    "MobileTwoFactorUnregistered",
];
const MULTI_FACTOR: &str = "https://refeds.org/profile/mfa";

/// Whether the actual class satisfies the request. Two different classes that we cannot rank never
/// do.
pub fn is_met(requested: &RequestedAuthnContext, actual: &str) -> bool {
    requested.classes.iter().any(|wanted| match requested.comparison {
        Comparison::Exact | Comparison::Minimum => wanted == actual || is_basic(wanted),
        Comparison::Maximum => {
            wanted == actual || is_basic(wanted) || (is_strong(wanted) && is_basic(actual))
        }
        Comparison::Better => is_basic(wanted) && is_strong(actual),
    })
}

/// Whether the way of signing in decides the answer: some sign-ins meet the request, and some not.
pub fn is_selective(requested: &RequestedAuthnContext) -> bool {
    !requested.classes.is_empty() && !is_met(requested, UNSPECIFIED_CLASS)
}

fn is_basic(class: &str) -> bool {
    class.strip_prefix(SAML_CLASSES).is_some_and(|name| BASIC.contains(&name))
}

fn is_strong(class: &str) -> bool {
    class == MULTI_FACTOR
        || class.strip_prefix(SAML_CLASSES).is_some_and(|name| STRONG.contains(&name))
}

#[cfg(test)]
mod tests {
    use super::{Comparison::*, *};

    #[test]
    fn each_comparison_is_met_only_when_the_ranking_is_known() {
        for (comparison, wanted, actual, met) in [
            (Exact, "X509", "X509", true),
            (Exact, "X509", "Smartcard", false),
            (Exact, "X509", "unspecified", false),
            (Exact, "X509 PasswordProtectedTransport", "unspecified", true),
            (Exact, "unspecified", "Kerberos", true),
            (Exact, "", "X509", false),
            (Minimum, "Password", "X509", true),
            (Minimum, "X509", "Password", false),
            (Minimum, "X509", "Smartcard", false),
            (Maximum, "X509", "Password", true),
            (Maximum, "Kerberos", "X509", false),
            (Better, "Password", "X509", true),
            (Better, "Password", "PasswordProtectedTransport", false),
            (Better, "X509", "X509", false),
        ] {
            let class = |name| format!("{SAML_CLASSES}{name}");
            let classes = wanted.split_whitespace().map(class).collect();
            let requested = RequestedAuthnContext { comparison, classes };
            assert_eq!(is_met(&requested, &class(actual)), met, "{comparison:?} {wanted} {actual}");
        }
    }
}
