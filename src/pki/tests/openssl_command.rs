//! Against the `openssl` command, as a partner would use it.

use std::process::Command;

use super::*;

/// Whether it succeeded, and all that it printed.
fn openssl(appliance: &Appliance, words: &str) -> (bool, String) {
    let mut command = Command::new("openssl");
    let output = command.current_dir(appliance.dir()).args(words.split(' ')).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn verify(appliance: &Appliance, purpose: &str, file: &str) -> (bool, String) {
    let trust = "-x509_strict -CAfile authority.crt -crl_check -CRLfile authority.crl";
    openssl(
        appliance,
        &format!("verify {trust} -attime {} -purpose {purpose} {file}", day(15).timestamp()),
    )
}

#[test]
#[ignore = "needs the openssl command"]
fn openssl_verifies_our_chain_and_our_revocation_list() {
    let appliance = Appliance::new();
    let (certificate, _) = appliance.issue(Profile::Client);
    appliance.write("nord.crt", certificate.pem());
    for (purpose, file) in
        [("sslclient", "nord.crt"), ("sslclient", "client.crt"), ("sslserver", "tls.crt")]
    {
        assert_eq!(verify(&appliance, purpose, file), (true, format!("{file}: OK\n")));
    }
    assert!(!verify(&appliance, "sslserver", "nord.crt").0);
    appliance.revoke(&certificate);
    assert!(verify(&appliance, "sslclient", "nord.crt").1.contains("certificate revoked"));
}

#[test]
#[ignore = "needs the openssl command"]
fn an_openssl_request_gives_its_key_and_nothing_else() {
    let appliance = Appliance::new();
    let greedy = "-addext basicConstraints=CA:TRUE -addext subjectAltName=URI:platform:sud";
    for key in ["rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-384 -sha256", "ed25519"] {
        let words =
            format!("req -new -newkey {key} -nodes -keyout k -out r -subj /CN=sud {greedy}");
        assert!(openssl(&appliance, &words).0);
        let request = appliance.read("r");
        let issued = appliance.issuer().issue_for_request(
            request.as_bytes(),
            NORD,
            &Profile::Client,
            10,
            day(10),
        );
        let issued = issued.unwrap();
        appliance.write("c", issued.pem());
        assert!(verify(&appliance, "sslclient", "c").0);
        assert_eq!(
            openssl(&appliance, "x509 -in c -noout -pubkey"),
            openssl(&appliance, "pkey -in k -pubout")
        );
        let (_, text) = openssl(&appliance, "x509 -in c -noout -text");
        assert!(text.contains("CA:FALSE") && !text.contains("sud"), "{text}");
        let caller = appliance.keys().client_verifier([]).identify(issued.der(), day(15));
        assert_eq!(caller, Ok(Caller::Partner(NORD.into())));
    }
}
