//! `baton trace` and `baton log`.

use std::path::PathBuf;

use anyhow::Result;
use axum::http::Method;

use super::client::{Client, segment};
use super::globals::Globals;
use super::output::{clock, note, plain};
use super::pcapng::Pcapng;
use crate::api::{Done, KernelLog, Line};
use crate::model::TraceRecord;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Only this UE's packets
    #[arg(long)]
    ue: Option<String>,
    /// Write pcapng, with each decision as the packet's comment
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Stop after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<u64>,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        let filter = self.ue.map(|ue| format!("?ue={}", segment(&ue))).unwrap_or_default();
        let mut records = client.follow(&format!("/v1/trace{filter}"))?;
        let mut capture = self.write.as_deref().map(Pcapng::create).transpose()?;
        note("tracing; stop with Ctrl-C");
        let mut seen = 0;
        while self.count.is_none_or(|count| seen < count) {
            match records.next::<TraceRecord>()? {
                Line::Missed { missed } => {
                    note(format_args!("{missed} packets were not traced: reading was too slow"));
                }
                Line::Item(record) => {
                    seen += 1;
                    match &mut capture {
                        Some(capture) => capture.add(&record, &describe(&record))?,
                        None => globals.print(&record, |record| {
                            format!("{} {}", clock(record.time_ns), describe(record))
                        })?,
                    }
                }
            }
        }
        Ok(())
    }
}

fn describe(record: &TraceRecord) -> String {
    let TraceRecord { teid, length, decision, reason, .. } = record;
    let ue = plain(record.ue.as_deref().unwrap_or("-"));
    let sn = record.sn.map(|sn| format!(" sn={sn}")).unwrap_or_default();
    format!("{ue} teid={teid:#x}{sn} length={length} {decision}: {reason}")
}

#[derive(clap::Args)]
pub(super) struct Log {
    /// Whether the messages are wanted
    #[arg(value_parser = ["on", "off"])]
    switch: String,
}

impl Log {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let request = KernelLog { on: self.switch == "on" };
        Client::new(globals)?.call::<Done>(
            Method::PUT,
            "/v1/log",
            serde_json::to_vec(&request)?,
        )?;
        globals.print(&request, |_| format!("the kernel program's log is {}", self.switch))
    }
}
