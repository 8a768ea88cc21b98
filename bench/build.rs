//! Compiles the XDP programs that Baton is compared with.

#[path = "../xtask/src/bpf.rs"]
mod bpf;
#[path = "../xtask/src/embed.rs"]
mod embed;

fn main() {
    embed::compile("bench/baselines", "baton-baselines", "baselines");
    embed::compile("xdp-ebpf", "baton-ebpf", "baton-xdp");
}
