//! Tests of the crate through its public interface, in one binary so that they link once.

mod samples;
mod vectors;
