//! Throw-away namespaces, and a program to attach in them.

use std::fs::File;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::path::Path;
use std::process::{self, Command};
use std::thread;
use std::time::{Duration, Instant};

use aya::maps::{Array, IterableMap, MapData};
use aya::programs::Xdp;
use aya_obj::programs::XdpAttachType;
use nix::sched::{CloneFlags, CpuSet, sched_getaffinity, unshare};
use nix::unistd::Pid;

use super::attach::{self, Mode, bpf, ensure_bpffs};
use super::interface::Interface;
use super::netlink::Netlink;

/// Runs a test on a thread that has its own network, mounts and `/sys`.
pub(super) fn isolated(test: impl FnOnce() + Send) {
    let body = || {
        unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS).expect("this test needs root");
        sh("mount --make-rprivate / && mount -t sysfs sysfs /sys && ip link set lo up");
        test();
    };
    thread::scope(|scope| drop(scope.spawn(body)));
}

/// Runs a script, which must succeed, in the thread's namespaces and returns its output.
pub(super) fn sh(script: &str) -> String {
    output(Command::new("sh").args(["-ec", script]))
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Another host. Its `far` (192.0.2.2, 2001:db8::2) faces this one's `near` (.1 and ::1).
pub(super) struct Neighbour(File);

impl Neighbour {
    pub(super) const MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

    pub(super) fn connect() -> Self {
        let create = || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        };
        let neighbour = Self(thread::spawn(create).join().unwrap());
        let namespace = neighbour.path();
        sh(&format!("ip link add near type veth peer name far netns {namespace}"));
        let set_up = |device: &str, host: u8| {
            format!(
                "ip link set {device} address 02:00:00:00:00:0{host} addrgenmode none
                 ip link set {device} up
                 ip address add 192.0.2.{host}/24 dev {device}
                 ip address add 2001:db8::{host}/64 dev {device} nodad"
            )
        };
        sh(&set_up("near", 1));
        neighbour.sh(&set_up("far", 2));
        eventually("the link is up", || sh("ip link show near").contains("state UP"));
        neighbour
    }

    pub(super) fn sh(&self, script: &str) -> String {
        output(Command::new("nsenter").args([
            &format!("--net={}", self.path()),
            "sh",
            "-ec",
            script,
        ]))
    }

    pub(super) fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())
    }
}

/// Creates a veth pair with both ends here, up and silent.
pub(super) fn veth(one: &str, other: &str) {
    sh(&format!(
        "ip link add {one} type veth peer name {other}
         for end in {one} {other}; do ip link set $end addrgenmode none; ip link set $end up; done"
    ));
}

pub(super) fn interface(name: &str) -> Interface {
    Interface::by_name(&mut Netlink::route().unwrap(), name).unwrap().unwrap()
}

pub(super) fn ip(address: &str) -> IpAddr {
    address.parse().unwrap()
}

/// Waits for something that the kernel does in its own time.
pub(super) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(10);
    while !holds() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// One BPF instruction; `registers` has the source in its upper half.
fn instruction(code: u8, registers: u8, offset: i16, immediate: i32) -> u64 {
    let fields =
        [u64::from(code), registers.into(), (offset as u16).into(), (immediate as u32).into()];
    fields[0] | fields[1] << 8 | fields[2] << 16 | fields[3] << 32
}

/// Loads an XDP program named `probe` that runs `body` and then passes the packet.
fn program_with(body: &[u64]) -> Xdp {
    #[repr(C)]
    struct Load(u32, u32, u64, u64, [u32; 6], [u8; 16], u32, u32);
    let code = [body, &[instruction(0xb7, 0, 0, 2), instruction(0x95, 0, 0, 0)]].concat();
    let (count, start, licence) = (code.len() as u32, code.as_ptr() as u64, c"MIT".as_ptr() as u64);
    let load = Load(6, count, start, licence, [0; 6], *b"probe\0\0\0\0\0\0\0\0\0\0\0", 0, 37);
    // SAFETY: these are BPF_PROG_LOAD's attributes, whose pointers outlive the call, and it
    // returns a new descriptor.
    let fd = unsafe { OwnedFd::from_raw_fd(bpf(5, &load).unwrap()) };

    // aya adopts a program only from a pin.
    let folder = Path::new("/sys/fs/bpf/programs");
    ensure_bpffs(folder).unwrap();
    let path = folder.join("probe");
    attach::pin_object(fd.as_fd(), &path).unwrap();
    let program = Xdp::from_pin(&path, XdpAttachType::Interface).unwrap();
    std::fs::remove_file(path).unwrap();
    program
}

/// Loads an XDP program that passes every packet.
pub(super) fn program() -> Xdp {
    program_with(&[])
}

/// Attaches a program natively, pinned in a folder of its own, which is returned.
pub(super) fn run_on(name: &str, program: &Xdp) -> std::path::PathBuf {
    let folder = Path::new("/sys/fs/bpf").join(name);
    attach::attach(program, &folder, &[name], Some(Mode::Native)).unwrap();
    folder
}

/// Attaches a program that increments a counter, idles for a good 100 µs, and increments it again.
/// Returns a reader of the counter.
pub(super) fn run_slowly_on(name: &str) -> impl Fn() -> u64 + use<> {
    let counter = Array::<MapData, u64>::create(1, 0).unwrap();
    let address = [instruction(0x18, 0x26, 0, counter.map().fd().as_fd().as_raw_fd()), 0];
    let increment = [instruction(0xb7, 1, 0, 1), instruction(0xdb, 0x16, 0, 0)];
    let read_the_clock_often = [
        instruction(0xb7, 7, 0, 5000),
        instruction(0x85, 0, 0, 5),
        instruction(0x17, 7, 0, 1),
        instruction(0x55, 7, -3, 0),
    ];
    run_on(
        name,
        &program_with(&[&address[..], &increment, &read_the_clock_often, &increment].concat()),
    );
    move || counter.get(&0, 0).unwrap()
}

/// Binds the thread to the CPU that it is on, and returns that.
pub(super) fn stay_on_this_cpu() -> usize {
    let here = nix::sched::sched_getcpu().unwrap();
    super::scheduling::move_to(here).unwrap();
    here
}

/// Pins this thread, and gives another CPU that it could have run on.
pub(super) fn stay_and_find_another_cpu() -> usize {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    let here = stay_on_this_cpu();
    let there = (0..CpuSet::count()).find(|&cpu| cpu != here && allowed.is_set(cpu) == Ok(true));
    there.expect("this test needs two CPUs")
}
