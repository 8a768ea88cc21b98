//! E1 over the kernel's SCTP, with systemd's own descriptor store.

use std::fs::File;
use std::io::Write;

use anyhow::Result;
use baton_lab::Leg;
use baton_lab::cu_cp::{BearerContext, CuCp, Listener};
use baton_lab::wire::{Gtpu, UserPacket};

use super::service::{CONFIG, FATAL_REFUSALS, Package, Service};
use super::site::Site;
use crate::e1::ue;

#[test]
#[ignore = "installs the package; `cargo xtask test-vm` runs it"]
fn a_kill_and_a_restart_leave_the_association_and_the_ues_up() -> Result<()> {
    let service = Service::install(Package::New)?;
    let site = Site::around(&service)?;
    let cu_cp = CuCp::new(Listener::sctp(&site.peer.host.namespace, site.peer.address())?);
    service.configure("")?;
    File::options()
        .append(true)
        .open(CONFIG)?
        .write_all(site.node().e1_table(cu_cp.address()).as_bytes())?;
    service.amend(FATAL_REFUSALS)?;
    service.systemctl("start")?;
    cu_cp.accept()?;
    let mut context = BearerContext::new(&site, &ue(1));
    context.ask(&cu_cp, context.setup())?;

    let interruptions: [&dyn Fn() -> Result<()>; 2] =
        [&|| service.crash(), &|| service.systemctl("restart").map(drop)];
    for (count, interrupt) in (0..).zip(interruptions) {
        // Whichever controller takes this request, it is answered once.
        cu_cp.send(context.dl_tunnels())?;
        interrupt()?;
        context.learn(&cu_cp.answer()?)?;
        let packet = UserPacket::new(1, count);
        site.send(
            &site.core,
            [Gtpu::data(context.tunnels[&(Leg::CoreDown, 1)].teid, packet).with_dl_qfi(1)],
        )?;
        let expected =
            context.ue.protected(&context.ue.bearers[0], true).pdu(count, &packet.to_bytes());
        assert_eq!(site.radio.receive()?.payload, expected);
        cu_cp.expect_silence()?;
    }
    context.ask(&cu_cp, context.release())?;
    assert_eq!(service.property("NFileDescriptorStore")?, "1");

    // A stop ends the association.
    service.systemctl("stop")?;
    assert!(cu_cp.receive_pdu().is_err());
    Ok(())
}
