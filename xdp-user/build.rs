//! Compiles the XDP program, which the `baton` binary embeds.

#[path = "../xtask/src/bpf.rs"]
mod bpf;
#[path = "../xtask/src/embed.rs"]
mod embed;

fn main() {
    embed::compile("xdp-ebpf", "baton-ebpf", "baton-xdp");
}
