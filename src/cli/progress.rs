//! A long import's progress, on standard error.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use super::pipe;
use crate::import::Progress;

/// Off a terminal there is no bar, but a line this often.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Meter {
    bar: ProgressBar,
    last_line: Arc<Mutex<Instant>>,
}

impl Meter {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:12} {wide_bar} {percent:>3}% {elapsed}");
        let bar = ProgressBar::no_length()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar, last_line: Arc::new(Mutex::new(Instant::now())) }
    }

    pub fn show(&self, Progress { stage, done, total }: &Progress) {
        self.bar.set_message(stage.to_string());
        self.bar.set_length((*total).max(1));
        self.bar.set_position(*done.min(total));
        let mut last_line = self.last_line.lock();
        if self.bar.is_hidden() && last_line.elapsed() >= LINE_INTERVAL {
            *last_line = Instant::now();
            pipe::to_stderr(format_args!(
                "{stage} {:.0}%",
                self.bar.position() as f64 / (*total).max(1) as f64 * 100.0
            ));
        }
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}
