//! Long computations give way to the threads that answer requests.

/// About a third of a request thread's share of a busy core. At equal priority a flood of
/// signatures queues in front of the request threads, where every request waits behind it.
const NICENESS: i32 = 5;

/// Lowers the priority permanently. On Linux this affects only the calling thread.
pub fn lower() {
    // Where the system refuses, the work is done all the same.
    let _ = rustix::process::nice(NICENESS);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_thread_gives_way_and_no_other() {
        let niceness = || rustix::process::getpriority_process(None).unwrap();
        let before = niceness();
        let lowered = std::thread::spawn(move || {
            lower();
            niceness()
        });
        assert_eq!(lowered.join().unwrap(), (before + NICENESS).min(19));
        assert_eq!(niceness(), before);
    }
}
