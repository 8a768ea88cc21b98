//! Configures a node as a gNB-CU-UP.

use std::fs::{self, Permissions};
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;
use serde_json::json;

use super::Node;
use crate::net::Network;
use crate::wait_for;

impl Node {
    /// Where a node has the key that it shares with its neighbours.
    pub const KEY_FILE: &str = "/run/neighbours.key";

    /// The `[e1]` table that leads it to a gNB-CU-CP. More keys may follow it.
    pub fn e1_table(&self, cu_cp: &str) -> String {
        let id = self.host.mac(Network::Core)[5];
        let mut table = format!("[e1]\ncu_cp = \"{cu_cp}\"\nid = {id}\nplmns = [\"00101\"]\n");
        let f1_u = self.host.address(Network::Radio);
        if f1_u != self.host.address(Network::Core) {
            table += &format!("f1_u_address = \"{f1_u}\"\n");
        }
        table
    }

    /// Writes its key file, and returns the `[neighbours]` table for that and these peers.
    pub fn neighbours_table(&self, peers: &[IpAddr], key: [u8; 32]) -> Result<String> {
        self.write(Self::KEY_FILE, hex::encode(key) + "\n")?;
        let file = self.host.namespace.path(Self::KEY_FILE);
        fs::set_permissions(file, Permissions::from_mode(0o600))?;
        Ok(format!("[neighbours]\npeers = {}\nkey_file = \"{}\"\n", json!(peers), Self::KEY_FILE))
    }

    /// Whether each of its links of a kind, `e1` or `neighbour`, is up.
    pub fn links(&self, kind: &str) -> Result<Vec<bool>> {
        let status = self.status()?;
        let links = status["links"].as_array().into_iter().flatten();
        Ok(links.filter(|link| link["kind"] == kind).map(|link| link["up"] == true).collect())
    }

    /// Waits until it has `count` links of a kind that are up.
    pub fn wait_for_links(&self, kind: &str, count: usize) -> Result<()> {
        wait_for(&format!("{count} {kind} links to be up"), || {
            Ok(self.links(kind)?.into_iter().filter(|up| *up).count() == count)
        })
    }
}
