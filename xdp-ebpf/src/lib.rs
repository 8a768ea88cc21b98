//! The packet path of Baton, written once for the kernel, the controller and the tests.
//!
//! [`pipeline::process`] is the whole XDP program. It sees the world through two traits,
//! [`frame::FrameMut`] and [`maps::Maps`], which the `baton-xdp` binary implements with BPF
//! helpers and the controller with plain memory.
//!
//! Imports run one way: `pipeline`, `maps`, `wire`, `frame`. This crate is a part of the `baton` binary, and not an interface for other programs.
#![no_std]
#![cfg_attr(target_arch = "bpf", feature(core_intrinsics, asm_experimental_arch))]
#![cfg_attr(target_arch = "bpf", allow(internal_features))]

#[cfg(not(target_arch = "bpf"))]
use core::sync::atomic;

pub mod checksum;
pub mod count;
pub mod frame;
pub mod maps;
pub mod pipeline;
pub mod shared;
pub mod verifier;
pub mod wire;
