//! Shows the progress of a long import on standard error.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use super::stdio;
use crate::import::Progress;

/// When standard error is not a terminal, a line is printed at this interval in place of the bar.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

/// A progress bar on a terminal, and occasional lines of text elsewhere.
#[derive(Clone)]
pub struct ProgressMeter {
    bar: ProgressBar,
    last_line: Arc<Mutex<Instant>>,
}

impl ProgressMeter {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg:12} {wide_bar} {percent:>3}% {elapsed}");
        let bar = ProgressBar::no_length()
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar, last_line: Arc::new(Mutex::new(Instant::now())) }
    }

    /// Updates the display.
    pub fn show(&self, Progress { stage, done, total }: &Progress) {
        self.bar.set_message(stage.to_string());
        self.bar.set_length((*total).max(1));
        self.bar.set_position(*done.min(total));
        let mut last_line = self.last_line.lock();
        if self.bar.is_hidden() && last_line.elapsed() >= LINE_INTERVAL {
            *last_line = Instant::now();
            stdio::to_stderr(format_args!(
                "{stage} {:.0}%",
                self.bar.position() as f64 / (*total).max(1) as f64 * 100.0
            ));
        }
    }

    /// Removes the bar from the terminal.
    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}
