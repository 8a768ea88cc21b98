//! `baton top`: polls the controller and reads the keyboard. [`view`] draws.

mod view;

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, KeyCode, KeyModifiers};
use serde::Serialize;

use super::Globals;
use super::client::Client;
use crate::model::{Error, RecentHandover, Status, UeView};

/// Listing more UEs than this every second would keep the controller from its handovers.
const MAX_UES: u64 = 2000;
const PAGE: isize = 20;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The time between refreshes
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u32).range(100..))]
    interval_ms: u32,
}

/// What the controller said at one moment.
#[derive(Serialize)]
struct Sample {
    #[serde(skip)]
    taken: Instant,
    status: Status,
    /// `None` if there are too many to list.
    ues: Option<Vec<UeView>>,
    recent_handovers: Vec<RecentHandover>,
}

impl Sample {
    fn take(client: &Client) -> Result<Self> {
        let status: Status = client.get("/v1/status")?;
        Ok(Self {
            taken: Instant::now(),
            ues: (status.ues <= MAX_UES).then(|| client.get("/v1/ues")).transpose()?,
            recent_handovers: client.get("/v1/handovers")?,
            status,
        })
    }
}

/// All that is on the screen.
struct Screen {
    now: Sample,
    /// The sample before, against which rates are reckoned.
    before: Option<Sample>,
    /// Why `now` is stale.
    trouble: Option<String>,
    /// The first bearer shown.
    scroll: usize,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        let now = Sample::take(&client)?;
        if globals.json {
            return globals.print(&now, |_| String::new());
        }
        ensure!(
            io::stdout().is_terminal(),
            Error::field("top needs a terminal", "use `baton top --json` or `baton status`")
        );
        let screen = Screen { now, before: None, trouble: None, scroll: 0 };
        let interval = Duration::from_millis(self.interval_ms.into());
        let result = screen.watch(&mut ratatui::try_init()?, &client, interval);
        ratatui::restore();
        result
    }
}

impl Screen {
    fn watch(
        mut self,
        terminal: &mut DefaultTerminal,
        client: &Client,
        interval: Duration,
    ) -> Result<()> {
        let mut due = Instant::now() + interval;
        loop {
            terminal.draw(|frame| view::draw(frame, &mut self))?;
            if Instant::now() >= due {
                self.refresh(client);
                due = Instant::now() + interval;
            } else if event::poll(due.saturating_duration_since(Instant::now()))?
                && let Some(key) = event::read()?.as_key_press_event()
            {
                self.scroll = self.scroll.saturating_add_signed(match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                    KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => return Ok(()),
                    KeyCode::Up | KeyCode::Char('k') => -1,
                    KeyCode::Down | KeyCode::Char('j') => 1,
                    KeyCode::PageUp => -PAGE,
                    KeyCode::PageDown => PAGE,
                    _ => 0,
                });
            }
        }
    }

    /// A controller that restarts is waited for, with its last figures on the screen.
    fn refresh(&mut self, client: &Client) {
        match Sample::take(client) {
            Ok(sample) => {
                self.before = Some(std::mem::replace(&mut self.now, sample));
                self.trouble = None;
            }
            Err(error) => self.trouble = Some(error.to_string()),
        }
    }
}
