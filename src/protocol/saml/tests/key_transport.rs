//! RSA-OAEP and AES in all their forms, as OpenSSL makes them.

use bergshamra::core::algorithm as uri;
use openssl::{
    encrypt::Encrypter,
    hash::MessageDigest,
    pkey::PKey,
    rsa::Padding,
    symm::{self, Cipher},
};

use super::{super::signature::key_info, *};

const KEY: [u8; 32] = [7; 32];

/// An `EncryptedKey` that declares `parameters`, whatever it was really made with.
fn wrapped(
    key: &[u8],
    transport: &str,
    parameters: &str,
    [digest, mask]: [MessageDigest; 2],
    label: &[u8],
) -> String {
    let public = PKey::public_key_from_der(SP_KEY.certificate().public_key_der()).unwrap();
    let mut encrypter = Encrypter::new(&public).unwrap();
    encrypter.set_rsa_padding(Padding::PKCS1_OAEP).unwrap();
    encrypter.set_rsa_oaep_md(digest).unwrap();
    encrypter.set_rsa_mgf1_md(mask).unwrap();
    if !label.is_empty() {
        encrypter.set_rsa_oaep_label(label).unwrap();
    }
    let mut value = vec![0; public.size()];
    encrypter.encrypt(key, &mut value).unwrap();
    part("EncryptedKey", transport, parameters, &value)
}

fn part(name: &str, algorithm: &str, parameters: &str, value: &[u8]) -> String {
    format!(
        "<x:{name} xmlns:x='{}' xmlns:y='{}' xmlns:ds='{}'><x:EncryptionMethod Algorithm='{algorithm}'>\
         {parameters}</x:EncryptionMethod><x:CipherData><x:CipherValue>{}</x:CipherValue></x:CipherData></x:{name}>",
        ns::ENCRYPTION,
        ns::ENCRYPTION_11,
        ns::SIGNATURE,
        base64::encode(value),
    )
}

fn open_with(name: &str, cipher: Cipher, keys: &str) -> Result<String, Error> {
    static SIGNED: LazyLock<String> = LazyLock::new(|| signed(ASSERTION));
    let (key, iv) = (&KEY[..cipher.key_len()], vec![1; cipher.iv_len().unwrap()]);
    let mut tag = vec![0; if name.ends_with("gcm") { 16 } else { 0 }];
    let data = match tag.is_empty() {
        true => symm::encrypt(cipher, key, Some(&iv), SIGNED.as_bytes()),
        false => symm::encrypt_aead(cipher, key, Some(&iv), &[], SIGNED.as_bytes(), &mut tag),
    };
    let data = part("EncryptedData", name, "", &[iv, data.unwrap(), tag].concat());
    let xml = response_with(&format!("<a:EncryptedAssertion>{data}{keys}</a:EncryptedAssertion>"));
    accept_with(&xml, &Acceptance { decryption_keys: &[&SP_KEY], ..acceptance() })
        .map(|it| it.name_id.value)
}

fn open(keys: &str) -> Result<String, Error> {
    open_with(uri::AES256_GCM, Cipher::aes_256_gcm(), keys)
}

fn alice() -> Result<String, Error> {
    Ok("alice".into())
}

#[test]
fn every_oaep_digest_goes_with_every_mask_under_both_uris() {
    let hashes = [
        (uri::SHA1, uri::MGF1_SHA1, MessageDigest::sha1()),
        (uri::SHA224, uri::MGF1_SHA224, MessageDigest::sha224()),
        (uri::SHA256, uri::MGF1_SHA256, MessageDigest::sha256()),
        (uri::SHA384, uri::MGF1_SHA384, MessageDigest::sha384()),
        (uri::SHA512, uri::MGF1_SHA512, MessageDigest::sha512()),
    ];
    let undeclared = MessageDigest::sha3_256();
    for transport in [uri::RSA_OAEP, uri::RSA_OAEP_ENC11] {
        for (digest_uri, _, digest) in hashes {
            let open =
                |parameters: &str, used| open(&wrapped(&KEY, transport, parameters, used, b""));
            let named = format!("<ds:DigestMethod Algorithm='{digest_uri}'/>");
            assert_eq!(open(&named, [digest, MessageDigest::sha1()]), alice(), "{named}");
            assert_eq!(open(&named, [digest, digest]), alice(), "{named}");
            assert_eq!(open(&named, [undeclared, digest]), Err(Error::Decryption), "{named}");
            for (_, mask_uri, mask) in hashes {
                let both = format!("{named}<y:MGF Algorithm='{mask_uri}'/>");
                assert_eq!(open(&both, [digest, mask]), alice(), "{both}");
                assert_eq!(open(&both, [digest, undeclared]), Err(Error::Decryption), "{both}");
            }
        }
    }
}

#[test]
fn an_oaep_label_must_be_the_one_declared_and_an_unknown_digest_is_named() {
    let open = |parameters, label: &[u8]| {
        open(&wrapped(&KEY, uri::RSA_OAEP, parameters, [MessageDigest::sha1(); 2], label))
    };
    assert_eq!(open("<x:OAEPparams>YWJj</x:OAEPparams>", b"abc"), alice());
    assert_eq!(open("<x:OAEPparams/>", b""), alice());
    assert_eq!(open("<x:OAEPparams>YWJj</x:OAEPparams>", b"abd"), Err(Error::Decryption));
    for unknown in ["<ds:DigestMethod Algorithm='urn:md5'/>", "<y:MGF Algorithm='urn:md5'/>"] {
        assert_eq!(open(unknown, b""), Err(Error::Algorithm("urn:md5".into())));
    }
}

#[test]
fn every_size_of_aes_decrypts_in_cbc_and_gcm() {
    for (name, cipher) in [
        (uri::AES128_CBC, Cipher::aes_128_cbc()),
        (uri::AES192_CBC, Cipher::aes_192_cbc()),
        (uri::AES256_CBC, Cipher::aes_256_cbc()),
        (uri::AES128_GCM, Cipher::aes_128_gcm()),
        (uri::AES192_GCM, Cipher::aes_192_gcm()),
        (uri::AES256_GCM, Cipher::aes_256_gcm()),
    ] {
        let open = |key: [u8; 32]| {
            let key = wrapped(
                &key[..cipher.key_len()],
                uri::RSA_OAEP,
                "",
                [MessageDigest::sha1(); 2],
                b"",
            );
            open_with(name, cipher, &key)
        };
        assert_eq!((open(KEY), open([8; 32])), (alice(), Err(Error::Decryption)), "{name}");
    }
}

#[test]
fn our_key_is_found_among_those_of_other_recipients() {
    let shown = key_info(STRANGER_KEY.certificate()) + "<x:CipherData>";
    let other = edit(&part("EncryptedKey", uri::RSA_OAEP, "", &[1; 256]), "<x:CipherData>", &shown);
    let weak = part("EncryptedKey", uri::RSA_PKCS1, "", &[1; 256]);
    let ours = wrapped(&KEY, uri::RSA_OAEP, "", [MessageDigest::sha1(); 2], b"");
    assert_eq!(open(&format!("{}{weak}{ours}", other.repeat(5))), alice());
    assert_eq!(
        open(&other),
        Err(Error::OtherEncryptionKey(STRANGER_KEY.certificate().fingerprint().into()))
    );
    assert_eq!(open(""), Err(Error::Missing("EncryptedKey")));
}
