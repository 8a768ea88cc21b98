use std::fs;
use std::path::Path;

use aya::programs::Xdp;

use super::error::Error;
use super::pins::Pin;
use super::*;
use crate::host::testing::*;

fn pins() -> &'static Path {
    Path::new("/sys/fs/bpf/baton")
}

fn id(program: &Xdp) -> u32 {
    program.info().unwrap().id()
}

fn running(name: &str) -> Option<(Mode, u32)> {
    Mode::of(&interface(name))
}

fn link_ids() -> Vec<u32> {
    Pin::all(pins()).unwrap().iter().map(|pin| pin.info.id).collect()
}

#[test]
fn a_link_outlives_its_program_and_is_taken_over() {
    isolated(|| {
        veth("one.1", "two");
        let attached_now = attach(&program(), pins(), &["one.1", "one.1"], None).unwrap();
        assert_eq!(attached_now, [Attachment::new(&interface("one.1"), Mode::Native, None)]);
        assert_eq!(attached(pins()).unwrap(), attached_now);
        let links = link_ids();

        let upgrade = program();
        assert_eq!(attach(&upgrade, pins(), &["one.1"], None).unwrap(), attached_now);
        assert_eq!(running("one.1"), Some((Mode::Native, id(&upgrade))));
        assert_eq!(link_ids(), links);

        detach_all(pins()).unwrap();
        assert_eq!(running("one.1"), None);
        assert_eq!(fs::read_dir(pins()).unwrap().count(), 0);
        detach_all(pins()).unwrap();
    });
}

#[test]
fn changes_mode_and_keeps_an_interface_that_is_no_longer_listed() {
    isolated(|| {
        veth("one", "two");
        attach(&program(), pins(), &["one", "two"], None).unwrap();
        let next = program();
        let now = attach(&next, pins(), &["one"], Some(Mode::Generic)).unwrap();
        assert_eq!(running("one"), Some((Mode::Generic, id(&next))));
        assert_eq!(running("two"), Some((Mode::Native, id(&next))));
        assert!(now[1].note.as_ref().unwrap().starts_with("not listed"));
        assert_eq!(link_ids().len(), 2);
    });
}

#[test]
fn replaces_the_link_of_a_recreated_interface() {
    isolated(|| {
        let create = "ip link add one index 40 type veth peer name two";
        sh(create);
        let program = program();
        attach(&program, pins(), &["one", "two"], None).unwrap();
        sh(&format!("ip link del one; {create}"));
        assert_eq!(attach(&program, pins(), &["one"], None).unwrap().len(), 1);
        assert_eq!(running("one"), Some((Mode::Native, id(&program))));
        assert_eq!(link_ids().len(), 1);
    });
}

#[test]
fn says_why_it_falls_back() {
    isolated(|| {
        veth("one", "two");
        sh("ip link add bridge0 type bridge; ip link set one mtu 9000; ip link set two mtu 9000");
        let attached = attach(&program(), pins(), &["bridge0", "one"], None).unwrap();
        for (attachment, words) in attached.iter().zip(["does not support", "MTU of two is 9000"]) {
            assert_eq!(attachment.mode, Mode::Generic);
            assert!(attachment.note.as_ref().unwrap().contains(words), "{attachment:?}");
        }
    });
}

#[test]
fn a_failure_undoes_every_earlier_step() {
    isolated(|| {
        veth("updated", "switched");
        veth("added", "spare");
        sh("ip link add bridge0 type bridge");
        let old = program();
        attach(&old, pins(), &["updated"], None).unwrap();
        attach(&old, pins(), &["switched"], Some(Mode::Generic)).unwrap();
        let old_id = id(&old);
        drop(old);

        let names = ["updated", "switched", "added", "bridge0"];
        let error = attach(&program(), pins(), &names, Some(Mode::Native)).unwrap_err();
        assert!(error.to_string().starts_with("bridge0 refuses native XDP"), "{error}");
        let before = [Some((Mode::Native, old_id)), Some((Mode::Generic, old_id)), None, None];
        assert_eq!(names.map(running), before);
        assert_eq!(link_ids().len(), 2);
    });
}

#[test]
fn refuses_what_is_not_its_to_use() {
    isolated(|| {
        veth("one", "two");
        let other = program();
        run_on("two", &other);
        let error =
            |name| attach(&program(), pins(), &["one", name], None).unwrap_err().to_string();
        assert!(error("two").contains(&format!("\"probe\" (id {})", id(&other))));
        assert!(error("lo").contains("not an Ethernet"));
        assert!(error("nowhere").contains("no interface"));
        assert!(error("a-name-that-is-too-long").contains("no interface"));
        assert_eq!(["one", "two"].map(running), [None, Some((Mode::Native, id(&other)))]);
    });
}

#[test]
fn mounts_bpffs_once_and_only_where_it_belongs() {
    isolated(|| {
        ensure_bpffs(pins()).unwrap();
        ensure_bpffs(Path::new("/sys/fs/bpf/second")).unwrap();
        assert!(pins().is_dir());
        let elsewhere = tempfile::tempdir().unwrap();
        assert!(matches!(ensure_bpffs(&elsewhere.path().join("pins")), Err(Error::NotBpffs(_))));
    });
}

#[test]
fn a_second_controller_is_told_who_holds_either_folder() {
    isolated(|| {
        ensure_bpffs(pins()).unwrap();
        sh("mount -t tmpfs tmpfs /run");
        let [state, other] = ["/run/baton", "/run/other"].map(Path::new);
        let first = Lock::acquire(state, pins()).unwrap();
        for (state, pins) in [(state, other), (Path::new("/run/third"), pins())] {
            let error = Lock::acquire(state, pins).unwrap_err().to_string();
            assert!(error.contains(&format!("(pid {})", std::process::id())), "{error}");
        }
        drop(first);
        // Another test's child process shares the descriptors between its fork and its exec.
        eventually("the lock is free", || Lock::acquire(state, pins()).is_ok());
    });
}
