//! The figures that `baton top` shows, and fetching them from the controller.

use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use crate::cli::client::Client;
use crate::model::{RecentHandover, Status, UeView};

/// Listing more UEs than this every second would keep the controller from its handovers.
pub(super) const MAX_UES: u64 = 2000;

/// What the controller said at one moment.
#[derive(Serialize)]
pub(super) struct Sample {
    #[serde(skip)]
    pub(super) taken: Instant,
    pub(super) status: Status,
    /// `None` if there are too many to list.
    pub(super) ues: Option<Vec<UeView>>,
    pub(super) recent_handovers: Vec<RecentHandover>,
}

impl Sample {
    pub(super) fn take(client: &Client) -> Result<Self> {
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
pub(super) struct Screen {
    pub(super) now: Sample,
    /// The sample before, against which rates are reckoned.
    pub(super) before: Option<Sample>,
    /// Why the last refresh failed, if it did. `now` is then out of date.
    pub(super) refresh_error: Option<String>,
    /// How many rows of the bearer table are scrolled out at the top.
    pub(super) scroll: usize,
}

impl Screen {
    /// A failure leaves the last figures on the screen, so that `top` outlasts a restart.
    pub(super) fn refresh(&mut self, client: &Client) {
        match Sample::take(client) {
            Ok(sample) => {
                self.before = Some(std::mem::replace(&mut self.now, sample));
                self.refresh_error = None;
            }
            Err(error) => self.refresh_error = Some(error.to_string()),
        }
    }
}
