//! Attaching the programs that count failed redirects.

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::programs::RawTracePoint;
use aya::programs::raw_trace_point::RawTracePointLink;

/// Each program has the name of its tracepoint. The others rely on the first.
const TRACEPOINTS: [&str; 4] =
    ["napi_poll", "xdp_devmap_xmit", "xdp_redirect_err", "xdp_exception"];

/// Failed redirects are counted for as long as these links are kept.
pub(crate) fn attach(object: &mut Ebpf) -> Result<Vec<RawTracePointLink>> {
    let mut attach = |name| {
        let program: &mut RawTracePoint =
            object.program_mut(name).context("the embedded object lacks it")?.try_into()?;
        program.load()?;
        let link = program.attach(name)?;
        anyhow::Ok(program.take_link(link)?)
    };
    let named = |name| attach(name).with_context(|| format!("cannot attach to tracepoint {name}"));
    TRACEPOINTS.into_iter().map(named).collect()
}
