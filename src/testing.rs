//! Waiting and ports, for the tests of every module.

use std::time::Duration;

use tokio::net::TcpSocket;

/// Waits for background work to make the condition true, and panics after a minute.
pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_mins(1), waiting).await.expect("it never happened");
}

/// While the socket lives, bound and not listening, a server may take the port and no other test
/// is given it.
pub fn reserve_port() -> (u16, TcpSocket) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    (socket.local_addr().unwrap().port(), socket)
}

/// The words of a text that belong to the world of schools, in French or in English. The names
/// of the `X-GAR-AUTH-*` headers are constants of the protocol, and do not count.
pub fn school_words(text: &str) -> String {
    const WORDS: &str = "gar ent uai school pupil teacher publisher resource guichet ministry \
        école collège lycée établissement élève enseignant professeur éditeur ressource affectation";
    let text = text.replace("X-GAR-AUTH", "").to_lowercase();
    let is_listed = |word: &&str| WORDS.split(' ').any(|it| it == word.trim_end_matches('s'));
    Vec::from_iter(text.split(|c: char| !c.is_alphanumeric()).filter(is_listed)).join(" ")
}
