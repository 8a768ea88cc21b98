//! Tests of the crate through its public interface, in one binary so that they link once.

mod context;
mod corpus;
mod e1ap;
mod faults;
mod model;
mod properties;
mod release19;
mod samples;
mod text;
mod vectors;
mod wireshark;
