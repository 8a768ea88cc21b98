//! The options of `baton top`, and its loop over refreshes and keys.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, KeyCode, KeyModifiers};

use super::screen::{Sample, Screen};
use super::view;
use crate::cli::client::Client;
use crate::cli::globals::Globals;
use crate::model::Error;

const PAGE: isize = 20;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The time between refreshes
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u32).range(100..))]
    interval_ms: u32,
}

impl Args {
    pub(in crate::cli) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        let now = Sample::take(&client)?;
        if globals.json {
            return globals.print(&now, |_| String::new());
        }
        ensure!(
            io::stdout().is_terminal(),
            Error::field("top needs a terminal", "use `baton top --json` or `baton status`")
        );
        let screen = Screen { now, before: None, refresh_error: None, scroll: 0 };
        let interval = Duration::from_millis(self.interval_ms.into());
        let result = watch(screen, &mut ratatui::try_init()?, &client, interval);
        ratatui::restore();
        result
    }
}

/// Redraws the screen after each refresh and each key, until the user quits.
fn watch(
    mut screen: Screen,
    terminal: &mut DefaultTerminal,
    client: &Client,
    interval: Duration,
) -> Result<()> {
    let mut due = Instant::now() + interval;
    loop {
        terminal.draw(|frame| view::draw(frame, &mut screen))?;
        if Instant::now() >= due {
            screen.refresh(client);
            due = Instant::now() + interval;
        } else if event::poll(due.saturating_duration_since(Instant::now()))?
            && let Some(key) = event::read()?.as_key_press_event()
        {
            screen.scroll = screen.scroll.saturating_add_signed(match key.code {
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
