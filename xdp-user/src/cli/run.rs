//! `baton run`: the controller, in the foreground; and `baton detach`, which undoes it.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{Level, info, warn};
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::debug_fn;

use super::file;
use super::globals::Globals;
use super::output::plain;
use crate::api::{Server, remove_stale_socket, socket_path};
use crate::model::{AttachMode, Config, Document, Error, Prefix};
use crate::service;

/// The options of `baton run`. Each replaces the configuration's key of the same meaning.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The interfaces to attach to
    #[arg(long, value_name = "IF", num_args = 1.., value_delimiter = ',')]
    iface: Vec<String>,
    /// How to attach [default: native, or else generic]
    #[arg(long)]
    mode: Option<AttachMode>,
    /// The configuration file, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Follow the SCTP signalling on these interfaces
    #[arg(long, value_name = "IF", num_args = 1.., value_delimiter = ',')]
    tap: Vec<String>,
    /// The peers whose signalling the tap acts on
    #[arg(long, value_name = "PREFIX", num_args = 1.., value_delimiter = ',')]
    signalling_peer: Vec<Prefix>,
    /// The least level that is logged: error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", env = "BATON_LOG", default_value = "info")]
    log_level: Level,
}

impl Args {
    /// Serves until SIGTERM or SIGINT. The programs stay attached.
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        log_to_stderr(self.log_level);
        let config = self.config()?;
        let server = Server::prepare(&globals.state_dir, &config)?;
        Server::runtime()?.block_on(async {
            // Both signals are caught before the controller starts, so that it is never half started.
            let mut terminate = signal(SignalKind::terminate())?;
            let mut interrupt = signal(SignalKind::interrupt())?;
            let until_signal = async {
                info!("serving in {}", globals.state_dir.display());
                if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
                    warn!("cannot tell the service manager that Baton is ready: {error}");
                }
                tokio::select! {
                    _ = terminate.recv() => {}
                    _ = interrupt.recv() => {}
                }
                info!("stopping; the programs stay attached until `baton detach`");
            };
            let control = service::start(&config, &globals.state_dir, &globals.pin_dir)?;
            let served = server.serve(control.clone(), until_signal).await;
            control.stop();
            served
        })
    }

    fn config(self) -> Result<Config> {
        let mut config = match &self.config {
            Some(path) => file::document(path)?.0,
            None => Config::default(),
        };
        replace_if_given(&mut config.interfaces, self.iface);
        replace_if_given(&mut config.tap, self.tap);
        replace_if_given(&mut config.signalling_peers, self.signalling_peer);
        config.mode = self.mode.or(config.mode);
        config.validate()?;
        ensure!(
            !config.interfaces.is_empty(),
            Error::field("no interface", "give --iface IF, or `interfaces` in the configuration")
        );
        ensure!(
            config.tap.is_empty() || !config.signalling_peers.is_empty(),
            Error::field("the tap trusts no peer", "give --signalling-peer, or `signalling_peers`")
        );
        Ok(config)
    }
}

/// `baton detach`.
pub(super) fn detach(globals: &Globals) -> Result<()> {
    service::detach(&globals.state_dir, &globals.pin_dir)?;
    remove_stale_socket(&socket_path(&globals.state_dir)?)?;
    globals.print(&serde_json::json!({ "result": "detached" }), |_| "detached".into())
}

fn replace_if_given<T>(setting: &mut Vec<T>, option: Vec<T>) {
    if !option.is_empty() {
        *setting = option;
    }
}

/// Every field is escaped here, so that no UE's name can forge a line of the log.
fn log_to_stderr(level: Level) {
    let fields = debug_fn(|writer, field, value| {
        let text = plain(&format!("{value:?}"));
        match field.name() {
            "message" => write!(writer, "{text}"),
            name => write!(writer, "{name}={text}"),
        }
    });
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(level)
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false)
        .fmt_fields(fields.delimited(" "))
        .init();
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Run {
        #[command(flatten)]
        args: Args,
    }

    fn config(file: &str, options: &str) -> Result<Config> {
        let path = tempfile::NamedTempFile::new()?.into_temp_path();
        std::fs::write(&path, file)?;
        let line = format!("run --config {} {options}", path.display());
        Run::parse_from(line.split_whitespace()).args.config()
    }

    #[test]
    fn options_replace_the_files_keys_and_leave_the_others() {
        let config =
            config("interfaces = ['a']\nmode = 'generic'", "--iface b c --iface d").unwrap();
        assert_eq!(config.interfaces, ["b", "c", "d"]);
        assert_eq!(config.mode, Some(AttachMode::Generic));
    }

    #[test]
    fn a_run_that_could_do_nothing_is_refused() {
        assert!(config("", "").unwrap_err().to_string().contains("--iface"));
        assert!(config("tap = ['a']", "--iface a").unwrap_err().to_string().contains("no peer"));
        assert!(config("tap = ['a']", "--iface a --signalling-peer 192.0.2.1").is_ok());
    }
}
