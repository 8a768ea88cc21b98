//! E1AP.

mod faults;
mod keys;
mod model;
mod properties;
mod pycrate;
mod samples;
mod vectors;
mod wireshark;
