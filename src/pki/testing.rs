//! Keys for tests.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use parking_lot::Mutex;

use super::{KeyPair, Keys, MasterSecret};

/// RSA-2048, valid from 2020 to 2099. One `n` is one key for as long as the process lives.
pub fn key_pair(n: usize) -> Arc<KeyPair> {
    static PAIRS: Mutex<BTreeMap<usize, Arc<KeyPair>>> = Mutex::new(BTreeMap::new());
    let generate = || {
        let start = "2020-01-01T01:00:00Z".parse().unwrap();
        let name = format!("test key {n}");
        Arc::new(KeyPair::generate_for_days(2048, &name, start, 29_219).unwrap())
    };
    PAIRS.lock().entry(n).or_insert_with(generate).clone()
}

/// The same in every run.
pub fn master_secret() -> MasterSecret {
    MasterSecret::new(&[7; 64]).unwrap()
}

/// A whole `certs/` directory for `localhost` and 127.0.0.1, made at an RFC 3339 time.
pub fn keys(dir: &Path, now: &str) -> Arc<Keys> {
    Arc::new(Keys::create(dir, &["localhost", "127.0.0.1"], 2048, now.parse().unwrap()).unwrap())
}
