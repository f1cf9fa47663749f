//! How far a transfer has come, on standard error.

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Without a terminal, progress is a line for this many: a few seconds' work.
const LINE_EVERY: u64 = 50_000;

pub struct RowCounter {
    bar: ProgressBar,
    unit: &'static str,
}

impl RowCounter {
    pub fn new(unit: &'static str, total: Option<u64>) -> Result<Self> {
        let of = total.map_or("", |_| " of {human_len}");
        let style = ProgressStyle::with_template(&format!(
            "{{spinner}} {{human_pos}}{of} {unit} in {{elapsed}}"
        ))?;
        let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
        Ok(Self { bar: bar.with_style(style).with_finish(ProgressFinish::AndClear), unit })
    }

    pub fn add(&self, count: u64) {
        self.bar.inc(count);
        if self.bar.is_hidden() && self.bar.position() % LINE_EVERY < count {
            eprintln!("{} {} so far", self.bar.position(), self.unit);
        }
    }

    pub fn say(&self, line: std::fmt::Arguments<'_>) {
        self.bar.suspend(|| eprintln!("{line}"));
    }
}
