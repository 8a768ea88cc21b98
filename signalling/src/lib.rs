//! The handover messages of X2AP, S1AP, XnAP and NGAP as one protocol-neutral [`Message`].
//!
//! Nothing here does I/O, and no input makes it panic. [`text`] reads what users write,
//! [`context`] has the messages that give a UE its tunnels before a handover, and [`e1ap`] those
//! between a gNB-CU-CP and a gNB-CU-UP.
//!
//! ```
//! use baton_signalling::{BearerStatus, Bitmap, Count, Message, Protocol, UeIds};
//!
//! let received = Bitmap::from_positions([1, 3]);
//! let bearer = BearerStatus::new(1, Count::new(18, 100), received, Count::new(18, 300_000));
//! let message = Message::status(Protocol::Xnap, UeIds::pair(Protocol::Xnap, 7, 9), vec![bearer]);
//!
//! let pdu = baton_signalling::encode(&message)?;
//! assert_eq!(baton_signalling::decode(Protocol::Xnap, &pdu)?, Some(message));
//! # Ok::<(), baton_signalling::Error>(())
//! ```
//!
//! Inside, `tables` describes each message once in the terms of `schema`, which reads and writes it
//! through `aper` as a flat record, and `mapping` turns records into the model and back.

mod aper;
pub mod context;
pub mod e1ap;
mod envelope;
mod error;
mod json;
mod mapping;
mod message;
mod model;
mod pdu;
mod schema;
mod tables;
pub mod text;

pub use error::Error;
pub use message::Message;
pub use model::*;
pub use pdu::{GuessError, decode, encode, guess, transparent_container};
