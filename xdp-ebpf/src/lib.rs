//! The packet path of Baton.
#![no_std]
