//! Why a request was refused.

use alloc::string::String;
use core::fmt::Display;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The result of a request to the controller.
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// A refusal. The message says what was wrong, where, and what to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[serde(tag = "error", content = "message", rename_all = "snake_case")]
pub enum Error {
    /// The input is wrong. A TEID that is already in use counts as such.
    #[error("{0}")]
    Invalid(String),
    /// There is no such UE, bearer or relay.
    #[error("{0}")]
    NotFound(String),
    /// The UE is not in a state that allows the request.
    #[error("{0}")]
    Conflict(String),
    /// A configured limit would be passed.
    #[error("{0}")]
    Limit(String),
    /// The host or the kernel did not do what was asked.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// An [`Error::Invalid`] about one field of a document.
    pub fn field(path: impl Display, problem: impl Display) -> Self {
        Self::Invalid(format!("{path}: {problem}"))
    }
}

/// Returns an [`Error::field`] unless a condition holds. Nothing is formatted while it does.
#[macro_export]
macro_rules! require {
    ($holds:expr, $path:expr, $($problem:tt)+) => {
        if !$holds {
            return Err($crate::Error::field($path, format_args!($($problem)+)));
        }
    };
}
